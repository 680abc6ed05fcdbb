package commands

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/pipit-iot/pipit/captures"
	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/text"
)

func dissectorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "dissector",
		Short:   "Teach Wireshark and tshark the native protocol",
		Example: "  pipit dissector install\n  wireshark captures/loss.pcapng",
	}
	cmd.AddCommand(
		pluginCommand("install", "Put the dissector into your Wireshark plugin folder", installDissector),
		pluginCommand("uninstall", "Remove the dissector from your Wireshark plugin folder", uninstallDissector),
		&cobra.Command{
			Use:     "print",
			Short:   "Write the dissector to standard output",
			Example: "  pipit dissector print > pipit.lua",
			RunE: config.Run(func(_ context.Context, env config.Env) error {
				_, err := io.WriteString(env.Stdout, captures.Dissector())
				return err
			}),
		},
	)
	return cmd
}

func pluginCommand(verb, short string, act func(path string) (outcome string, err error)) *cobra.Command {
	var folder string
	cmd := &cobra.Command{
		Use:     verb,
		Short:   short,
		Example: fmt.Sprintf("  pipit dissector %s\n  pipit dissector %[1]s --plugins /usr/lib/wireshark/plugins", verb),
		RunE: config.Run(func(_ context.Context, env config.Env) (err error) {
			if folder == "" {
				if folder, err = pluginFolder(runtime.GOOS, os.Getenv); err != nil {
					return err
				}
			}
			outcome, err := act(filepath.Join(folder, "pipit.lua"))
			if err != nil {
				return fmt.Errorf("cannot %s the dissector: %w; --plugins names another folder", verb, err)
			}
			_, err = fmt.Fprintln(env.Stdout, text.Escape(outcome))
			return err
		}),
	}
	cmd.Flags().StringVar(&folder, "plugins", "", "the plugin `folder`, if About Wireshark > Folders shows an unusual one")
	return cmd
}

// pluginFolder is what Wireshark calls Personal Lua Plugins.
func pluginFolder(system string, getenv func(string) string) (string, error) {
	variable, below := "HOME", ".local/lib/wireshark/plugins"
	if system == "windows" {
		variable, below = "APPDATA", "Wireshark/plugins"
	}
	if getenv(variable) == "" {
		return "", fmt.Errorf("%s is not set, so Wireshark's plugin folder is unknown: give --plugins", variable)
	}
	return filepath.Join(getenv(variable), below), nil
}

// installDissector never leaves half a file, which would stop Wireshark with an
// error at each start.
func installDissector(path string) (string, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return "", err
	}
	draft := path + ".new"
	defer os.Remove(draft)
	if err := os.WriteFile(draft, []byte(captures.Dissector()), 0o644); err != nil {
		return "", err
	}
	return "installed " + path + "; restart Wireshark to use it", os.Rename(draft, path)
}

func uninstallDissector(path string) (string, error) {
	err := os.Remove(path)
	if errors.Is(err, os.ErrNotExist) {
		return path + " is not installed", nil
	}
	return "removed " + path, err
}
