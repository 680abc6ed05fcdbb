package commands

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/pipit-iot/pipit/internal/certs"
	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/text"
)

type certSettings struct {
	dir     string
	days    int
	clients []string
}

func certCommand() *cobra.Command {
	var s certSettings
	cmd := &cobra.Command{
		Use:   "cert --dir DIR [HOST...] [--client USER]...",
		Short: "Make certificates for a broker and its clients, under a local authority",
		Long: `Make a broker's certificate for the names and addresses that clients reach it by,
or with --client one that logs a client in as that user.
The first run in a folder also makes an authority. Later runs renew a
certificate under the same authority, so the other side needs no change.`,
		Example: `  pipit cert --dir tls broker.local 192.168.1.10 127.0.0.1
  pipit-broker --dtls 127.0.0.1:50002 --tls-cert tls/cert.pem --tls-key tls/key.pem
  pipit sub '#' --broker pipits://127.0.0.1:50002 --ca tls/ca.pem
  pipit cert --dir tls --client kitchen --client hall`,
		Args: cobra.ArbitraryArgs,
		RunE: config.Run(s.run),
	}
	cmd.Flags().StringVar(&s.dir, "dir", "", "the `folder` to write ca.pem, cert.pem and key.pem to")
	cmd.Flags().IntVar(&s.days, "days", 825, "how long the certificate is valid; Apple's systems accept no more than the default")
	cmd.Flags().StringArrayVar(&s.clients, "client", nil, "make a certificate for this `user`, in the folder's clients/USER; repeatable")
	return cmd
}

func (s *certSettings) run(_ context.Context, env config.Env) error {
	if err := s.check(env.Args); err != nil {
		return err
	}
	life := time.Duration(s.days) * 24 * time.Hour
	if len(env.Args) > 0 {
		if err := s.issueBroker(env.Stdout, env.Args, life); err != nil {
			return err
		}
	}
	if len(s.clients) == 0 {
		return nil
	}
	return s.issueClients(env.Stdout, life)
}

func (s *certSettings) check(hosts []string) error {
	const mostDays = 7300
	switch {
	case len(hosts) == 0 && len(s.clients) == 0:
		return config.Usagef("name the broker's hosts, or a user with --client")
	case s.dir == "":
		return config.Usagef("--dir is missing: name the folder to write to")
	case s.days < 1 || s.days > mostDays:
		return config.Usagef("--days %d: want 1 to %d", s.days, mostDays)
	}
	for _, user := range s.clients {
		if err := certs.CheckUser(user); err != nil {
			return config.Usagef("--client: %w", err)
		}
	}
	return nil
}

func (s *certSettings) issueBroker(out io.Writer, hosts []string, life time.Duration) error {
	certificate, err := certs.Issue(s.dir, hosts, life)
	if errors.Is(err, certs.ErrBadHost) {
		return config.Usagef("%w", err)
	} else if err != nil {
		return err
	}
	_, err = fmt.Fprintf(out, "%s: for clients' --ca\n%s: for --tls-cert, valid until %s\n%s: for --tls-key; secret\n%s: only for renewing; secret\n",
		shownPath(s.dir, certs.AuthorityFile), shownPath(s.dir, certs.CertFile), certificate.NotAfter.Format(time.DateOnly),
		shownPath(s.dir, certs.KeyFile), shownPath(s.dir, certs.AuthorityKeyFile))
	return err
}

func (s *certSettings) issueClients(out io.Writer, life time.Duration) error {
	for _, user := range s.clients {
		certificate, err := certs.IssueClient(s.dir, user, life)
		if err != nil {
			return err
		}
		dir := certs.ClientDir(s.dir, user)
		if _, err := fmt.Fprintf(out, "%s: for --cert, valid until %s\n%s: for --key; secret\n",
			shownPath(dir, certs.CertFile), certificate.NotAfter.Format(time.DateOnly), shownPath(dir, certs.KeyFile)); err != nil {
			return err
		}
	}
	_, err := fmt.Fprintf(out, "%s: for the broker's --tls-client-ca\n%s: whoever has it can log in as any user; secret, and not for the broker\n",
		shownPath(s.dir, certs.AuthorityFile), shownPath(s.dir, certs.AuthorityKeyFile))
	return err
}

func shownPath(dir, name string) string { return text.Escape(filepath.Join(dir, name)) }
