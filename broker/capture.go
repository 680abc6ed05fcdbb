package broker

import (
	"github.com/pipit-iot/pipit/internal/transport/capture"
	"github.com/pipit-iot/pipit/internal/transport/udpio"
)

// record has conn's traffic captured, if that was asked for. It comes after the
// bind, so that a second broker started by mistake leaves the first one's file alone.
func (b *Broker) record(conn udpio.Conn) (udpio.Conn, error) {
	if b.config.Capture == "" {
		return conn, nil
	}
	file, err := capture.Create(b.config.Capture, b.config.CaptureLimit, b.log)
	if err != nil {
		return nil, err
	}
	b.cleanups = append(b.cleanups, file.Close)
	return file.Tap(conn), nil
}
