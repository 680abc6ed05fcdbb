package broker

import (
	"fmt"
	"io"

	"github.com/pipit-iot/pipit/internal/text"
)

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
	_, _ = t.out.Write(t.line) // a broken trace must not stop the messages
}
