// Command captures remakes the recordings in captures/ from real runs of a broker
// and its clients, on loopback or in Compose. Names select some of them:
//
//	go run ./internal/tools/captures [--into FOLDER] [NAME...]
package main

import (
	"context"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pipit-iot/pipit/internal/cli/config"
)

// recordings writes each capture to the path that it is given.
var recordings = map[string]func(ctx context.Context, path string) error{
	"compose":   inCompose,
	"loss":      onLoopback(lossAndResend),
	"fragments": onLoopback(fragments),
	"restart":   onLoopback(restart),
	"move":      onLoopback(move),
}

func main() {
	var folder string
	all := slices.Sorted(maps.Keys(recordings))
	cmd := &cobra.Command{
		Use:     "captures [NAME...]",
		Short:   "Remake the recordings: " + strings.Join(all, ", "),
		Example: "  go run ./internal/tools/captures",
		Args:    cobra.ArbitraryArgs,
		RunE: config.Run(func(ctx context.Context, env config.Env) error {
			names := env.Args
			if len(names) == 0 {
				names = all
			}
			for _, name := range names {
				record := recordings[name]
				if record == nil {
					return config.Usagef("there is no recording %q: want %s", name, strings.Join(all, ", "))
				}
				path := filepath.Join(folder, name+".pcapng")
				if err := record(ctx, path); err != nil {
					return fmt.Errorf("recording %s: %w", name, err)
				}
				fmt.Fprintln(env.Stdout, path)
			}
			return nil
		}),
	}
	cmd.Flags().StringVar(&folder, "into", "captures", "the `folder` to write to")
	config.Main(cmd)
}
