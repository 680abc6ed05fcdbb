package commands

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/pipit-iot/pipit/internal/certs"
	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/text"
)

func certCommand() *cobra.Command {
	const mostDays = 7300
	var (
		dir  string
		days int
	)
	cmd := &cobra.Command{
		Use:   "cert --dir DIR HOST...",
		Short: "Make a local certificate authority and a broker's certificate",
		Long: `Make a broker's certificate for the names and addresses that clients reach it by.
The first run in a folder also makes an authority. Later runs renew the
certificate under the same authority, so clients need no change.`,
		Example: `  pipit cert --dir tls broker.local 192.168.1.10 127.0.0.1
  pipit-broker --dtls 127.0.0.1:50002 --tls-cert tls/cert.pem --tls-key tls/key.pem
  pipit sub '#' --broker pipits://127.0.0.1:50002 --ca tls/ca.pem`,
		Args: cobra.MinimumNArgs(1),
		RunE: config.Run(func(_ context.Context, env config.Env) error {
			if dir == "" {
				return config.Usagef("--dir is missing: name the folder to write to")
			}
			if days < 1 || days > mostDays {
				return config.Usagef("--days %d: want 1 to %d", days, mostDays)
			}
			certificate, err := certs.Issue(dir, env.Args, time.Duration(days)*24*time.Hour)
			if errors.Is(err, certs.ErrBadHost) {
				return config.Usagef("%w", err)
			} else if err != nil {
				return err
			}
			in := func(name string) string { return text.Escape(filepath.Join(dir, name)) }
			_, err = fmt.Fprintf(env.Stdout, "%s: for clients' --ca\n%s: for --tls-cert, valid until %s\n%s: for --tls-key; secret\n%s: only for renewing; secret\n",
				in(certs.AuthorityFile), in(certs.CertFile), certificate.NotAfter.Format(time.DateOnly), in(certs.KeyFile), in(certs.AuthorityKeyFile))
			return err
		}),
	}
	cmd.Flags().StringVar(&dir, "dir", "", "the `folder` to write ca.pem, cert.pem and key.pem to")
	cmd.Flags().IntVar(&days, "days", 825, "how long the certificate is valid; Apple's systems accept no more than the default")
	return cmd
}
