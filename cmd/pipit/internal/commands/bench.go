package commands

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/cli/bench"
	"github.com/pipit-iot/pipit/internal/cli/clientflags"
	"github.com/pipit-iot/pipit/internal/cli/config"
)

type benchOptions struct {
	client           clientflags.Flags
	load             bench.Load
	persistent, json bool
}

func benchCommand() *cobra.Command {
	o := benchOptions{load: bench.DefaultLoad()}
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Load a broker and report rate, latency and loss",
		Long: `Load a broker and report rate, latency and loss.

Every subscriber gets every message. It exits with 0 only if all arrived once
and in order. At full speed, latency is mostly time spent in queues: give --rate
to measure the link.`,
		Example: `  pipit bench --window auto --messages 2000000
  pipit bench --subscribers 100 --window auto
  pipit bench --rate 100 --messages 1000
  pipit bench --persistent --confirm --publishers 100 --messages 100`,
		RunE: config.Run(o.run),
	}
	flags, load := cmd.Flags(), &o.load
	o.client.Register(flags)
	flags.IntVar(&load.Publishers, "publishers", load.Publishers, "how many sessions publish")
	flags.IntVar(&load.Subscribers, "subscribers", load.Subscribers, "how many sessions get every message")
	flags.IntVar(&load.Messages, "messages", load.Messages, "how many messages each publisher sends")
	config.SizeVar(flags, &load.Size, "size", load.Size, "the size of each payload")
	flags.Float64Var(&load.Rate, "rate", 0, "`messages` a second from each publisher (default as fast as possible)")
	flags.BoolVar(&load.Confirm, "confirm", false, "wait for each message's ACK before publishing the next")
	flags.BoolVar(&o.persistent, "persistent", false, "give subscribers persistent sessions, and remove them afterwards")
	flags.StringVar(&load.Prefix, "prefix", load.Prefix, "publish under this `topic`")
	flags.IntVar(&load.Topics, "topics", load.Topics, "how many topics each publisher goes round")
	flags.IntVar(&load.Filters, "filters", 0, "how many further wildcard subscriptions to hold, which match nothing")
	flags.IntVar(&load.Idle, "idle", 0, "how many further sessions only stay connected")
	flags.DurationVar(&load.Timeout, "timeout", load.Timeout, "fail after this long without progress")
	flags.BoolVar(&o.json, "json", false, "print the result as one line of JSON")
	return cmd
}

func (o *benchOptions) run(ctx context.Context, env config.Env) error {
	if err := o.load.Validate(); err != nil {
		return config.Usagef("--%w", err)
	}
	settings, err := o.client.Config(env)
	if err != nil {
		return err
	}
	settings.Persistent = o.persistent
	logEvent := settings.OnEvent
	settings.OnEvent = func(event client.Event) {
		if event.Kind != client.Connected { // of which there may be thousands
			logEvent(event)
		}
	}
	sessions := bench.Native{Config: settings}
	trial, err := bench.Prepare(ctx, sessions.Dial, o.load)
	if err != nil {
		return err
	}
	env.Log.Info("ready", "publishers", o.load.Publishers, "subscribers", o.load.Subscribers, "idle", o.load.Idle)
	result, err := trial.Run(ctx)
	// A session's own end, such as being too slow, is the cause of whatever went missing.
	err = cmp.Or(trial.Close(), err)
	if ctx.Err() != nil {
		return ctx.Err() // what was still on its way would count as lost
	}
	return cmp.Or(err, o.print(env.Stdout, result, sessions.Resends()))
}

func (o *benchOptions) print(w io.Writer, r bench.Result, resends uint64) error {
	if o.json {
		return json.NewEncoder(w).Encode(struct {
			Delivered  int64   `json:"delivered"`
			Seconds    float64 `json:"seconds"`
			Rate       float64 `json:"per_second"`
			P50        float64 `json:"p50_seconds"`
			P99        float64 `json:"p99_seconds"`
			Max        float64 `json:"max_seconds"`
			Lost       int64   `json:"lost"`
			Repeated   int64   `json:"repeated"`
			OutOfOrder int64   `json:"out_of_order"`
			Damaged    int64   `json:"damaged"`
			Resends    uint64  `json:"resends"`
		}{
			r.Delivered, r.Elapsed.Seconds(), r.Rate(), r.P50.Seconds(), r.P99.Seconds(), r.Max.Seconds(),
			r.Lost, r.Repeated, r.OutOfOrder, r.Damaged, resends,
		})
	}
	_, err := fmt.Fprintf(w, `delivered  %d messages in %v
rate       %.0f a second, %.2f MB/s of payload
latency    p50 %v, p99 %v, max %v
loss       %d lost, %d repeated, %d out of order, %d damaged
resends    %d packets, by the clients
`,
		r.Delivered, r.Elapsed.Round(time.Millisecond), r.Rate(), r.Rate()*float64(o.load.Size)/1e6,
		r.P50.Round(time.Microsecond), r.P99.Round(time.Microsecond), r.Max.Round(time.Microsecond),
		r.Lost, r.Repeated, r.OutOfOrder, r.Damaged, resends)
	return err
}
