package commands

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/transport/endpoint"
	"github.com/pipit-iot/pipit/wire"
)

const pingInterval = 200 * time.Millisecond

func pingCommand() *cobra.Command {
	var address string
	var timeout time.Duration
	cmd := &cobra.Command{
		Use:   "ping",
		Short: "Check that a broker answers, without opening a session",
		Long: `Check that a broker answers on its native, unencrypted address.

It opens no session and needs no password, so it suits a health check.`,
		Example: "  pipit ping\n  pipit ping --broker pi.local:50001",
		RunE: config.Run(func(ctx context.Context, env config.Env) error {
			plain := strings.TrimSuffix(strings.TrimPrefix(address, "pipit://"), "/")
			_, port, _ := net.SplitHostPort(plain)
			if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 {
				return config.Usagef("--broker %s: want one unencrypted host:port, such as %s", address, wire.DefaultAddress)
			}
			rtt, err := ping(ctx, plain, timeout)
			if err == nil {
				_, err = fmt.Fprintf(env.Stdout, "%s answered in %v\n", address, rtt.Round(time.Microsecond))
			}
			return err
		}),
	}
	cmd.Flags().StringVar(&address, "broker", wire.DefaultAddress, "the broker's `address`")
	cmd.Flags().DurationVar(&timeout, "timeout", 3*time.Second, "how long to keep trying")
	return cmd
}

// ping sends a HELLO with no cookie, which a broker answers from no state.
func ping(ctx context.Context, address string, timeout time.Duration) (rtt time.Duration, err error) {
	conn, err := new(net.Dialer).DialContext(ctx, "udp", address)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, conn.Close()) }()
	started, answer := time.Now(), make([]byte, wire.MaxPacket)
	for number := uint32(0); time.Since(started) < timeout && ctx.Err() == nil; number++ {
		due := started.Add(time.Duration(number) * pingInterval)
		time.Sleep(time.Until(due)) // a refusal comes back at once
		if err := conn.SetDeadline(due.Add(pingInterval)); err != nil {
			return 0, err
		}
		sent := time.Now()
		if _, err := conn.Write(wire.Packet{Type: wire.TypeHello, Number: number}.Append(nil)); err != nil {
			continue
		}
		n, _ := conn.Read(answer)
		if p, err := wire.ParsePacket(answer[:n]); err == nil && p.Type == wire.TypeRetry && p.Number <= number {
			return time.Since(sent) + time.Duration(number-p.Number)*pingInterval, nil
		}
	}
	return 0, endpoint.NoAnswer(address, timeout, nil)
}
