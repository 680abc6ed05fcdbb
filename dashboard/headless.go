package dashboard

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"

	"github.com/pipit-iot/pipit/internal/rooms/control"
	"github.com/pipit-iot/pipit/internal/text"
)

// jsonLines is the output of a headless dashboard.
type jsonLines struct {
	out     *bufio.Writer
	encoded bytes.Buffer
	encoder *json.Encoder
}

func newJSONLines(w io.Writer) *jsonLines {
	lines := &jsonLines{out: bufio.NewWriter(w)}
	lines.encoder = json.NewEncoder(&lines.encoded)
	lines.encoder.SetEscapeHTML(false)
	return lines
}

func (l *jsonLines) write(reports []control.Report, more bool) (err error) {
	l.encoded.Reset()
	for _, report := range reports {
		if err := l.encoder.Encode(report); err != nil {
			return fmt.Errorf("cannot describe room %q: %w", report.Room, err)
		}
	}
	if _, err = l.out.Write(text.AppendEncoded(l.out.AvailableBuffer(), l.encoded.Bytes())); err == nil && !more {
		err = l.out.Flush()
	}
	if err != nil {
		return fmt.Errorf("cannot write the readings: %w", err)
	}
	return nil
}
