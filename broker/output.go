package broker

import (
	"fmt"
	"io"

	"github.com/pipit-iot/pipit/internal/spool"
	"github.com/pipit-iot/pipit/internal/text"
)

// spoolOutputs sees that nothing waits for a reader: the router logs and traces under its lock.
func (b *Broker) spoolOutputs() {
	if b.config.KeyLog == nil && b.config.TLS != nil {
		b.config.KeyLog = b.config.TLS.KeyLogWriter
	}
	var logged spool.Output
	b.log, logged = spool.Logger(b.config.Logger)
	b.addOutput("log", logged) // first, so that it is flushed last
	for name, w := range map[string]*io.Writer{"trace": &b.config.Trace, "key_log": &b.config.KeyLog} {
		if *w != nil {
			spooled := spool.NewWriter(*w)
			spooled.ReportTo(b.log, name)
			b.addOutput(name, spooled)
			*w = spooled
		}
	}
}

func (b *Broker) addOutput(name string, output spool.Output) {
	b.monitor.WatchOutput(name, output.Dropped)
	b.cleanups = append(b.cleanups, func() error {
		output.Flush()
		return nil
	})
}

const tracedBytes = 256

// tracer writes a line for each message. The router calls it under its lock.
type tracer struct {
	out  io.Writer
	line []byte
}

func newTracer(out io.Writer) *tracer { return &tracer{out: out} }

func (t *tracer) trace(client, topic string, payload []byte) {
	line := fmt.Appendf(t.line[:0], "%s -> %s ", text.Escape(client), text.Escape(topic))
	line = text.AppendEscaped(line, payload[:min(len(payload), tracedBytes)])
	if len(payload) > tracedBytes {
		line = fmt.Appendf(line, "... (%d bytes)", len(payload))
	}
	t.line = append(line, '\n')
	_, _ = t.out.Write(t.line) // a spool does not fail
}
