package dashboard

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"

	"github.com/pipit-iot/pipit/internal/rooms/control"
	"github.com/pipit-iot/pipit/internal/spool"
	"github.com/pipit-iot/pipit/internal/text"
)

// jsonLines is the output of a headless dashboard. A reader that stalls loses lines,
// so that the rooms still get their commands.
type jsonLines struct {
	out *spool.Writer
	// failureEnds is false for an output that came spooled, whose owner wants to go on.
	failureEnds bool
	encoded     bytes.Buffer
	encoder     *json.Encoder
	line        []byte
}

func newJSONLines(w io.Writer, log *slog.Logger) *jsonLines {
	lines := &jsonLines{out: spool.NewWriter(w)}
	lines.out.ReportTo(log, "readings")
	_, spooled := w.(*spool.Writer)
	lines.failureEnds = !spooled
	lines.encoder = json.NewEncoder(&lines.encoded)
	lines.encoder.SetEscapeHTML(false)
	return lines
}

func (l *jsonLines) write(reports []control.Report) error {
	for _, report := range reports {
		l.encoded.Reset()
		if err := l.encoder.Encode(report); err != nil {
			return fmt.Errorf("cannot describe room %q: %w", report.Room, err)
		}
		l.line = text.AppendEncoded(l.line[:0], l.encoded.Bytes())
		_, _ = l.out.Write(l.line) // a spool does not fail
	}
	if err := l.out.Err(); err != nil && l.failureEnds {
		return fmt.Errorf("cannot write the readings: %w", err)
	}
	return nil
}
