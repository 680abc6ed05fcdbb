package endpoint

import (
	"testing"

	"github.com/pipit-iot/pipit/internal/transport/udpio"
	"github.com/pipit-iot/pipit/wire"
)

// The broker sees a slow handler's progress only as credit, which an overfilled inbox withholds.
func TestCreditFillsTheInboxAndNoMoreWhateverTheMessagesSize(t *testing.T) {
	for _, size := range []int{0, 8, 32, 1000} {
		p := newPeer()
		data := func(records []byte) {
			p.number++
			p.send(wire.TypeData, p.number, records)
			p.Flush(p.now, new(udpio.Batch))
		}
		data(wire.Record{Type: wire.RecordTopic, Topic: 1, Body: []byte("t")}.Append(nil))
		message := wire.Record{Type: wire.RecordPublish, Topic: 1, Body: make([]byte, size)}.Append(nil)
		var full []byte
		for wire.HeaderSize+len(full)+len(message) <= wire.MaxPacket {
			full = append(full, message...)
		}
		data(full)
		onePacket := p.inbox.bytes
		for range 100 {
			for range p.credit() {
				data(full)
			}
		}
		if over := p.inbox.bytes - p.queueBytes; over < 0 || over > onePacket {
			t.Errorf("messages of %d bytes filled an inbox of %d with %d", size, p.queueBytes, p.inbox.bytes)
		}
	}
}
