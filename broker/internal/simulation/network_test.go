package simulation

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/simnet"
	"github.com/pipit-iot/pipit/wire"
)

const (
	longestDelay = 120 * time.Millisecond
	// longestTransit includes being held back for reordering, on a link with no rate.
	longestTransit = 2 * longestDelay
)

var perfect = simnet.Faults{Delay: time.Millisecond}

// A way is one direction between a host and the broker.
type way struct {
	*clock
	name    string
	link    *simnet.Link
	cutTill time.Duration
	arrival alarm
	packet  []byte
}

// newWay calls arrive for each datagram, with the client's port.
func newWay(c *clock, name string, faults simnet.Faults, arrive func(port uint16, datagram []byte)) *way {
	w := &way{clock: c, name: name, link: simnet.NewLink(faults, c.Uint64())}
	w.arrival = alarm{clock: c, ring: func() {
		for data, ok := w.link.Receive(c.now()); ok; data, ok = w.link.Receive(c.now()) {
			c.record(data)
			port, datagram := binary.BigEndian.Uint16(data), data[2:]
			if c.trace != nil {
				p, _ := wire.ParsePacket(datagram)
				c.logf("%s port %d: %v %d attempt %d session %08x, %d bytes %.24x", name, port, p.Type, p.Number, p.Attempt, p.Session, len(p.Body), p.Body)
			}
			arrive(port, datagram)
		}
		w.arrival.set(w.link.Deadline())
	}}
	return w
}

func (w *way) send(port uint16, datagram []byte) {
	p, err := wire.ParsePacket(datagram)
	if err != nil {
		w.fail("%s: a bad packet was sent: %w", w.name, err)
	}
	if first := new(wire.Record); p.Type == wire.TypeData {
		if _, _ = first.Parse(p.Body); first.Type == wire.RecordLate && first.Flags == wire.FlagCopy {
			w.note(w.name, "an early copy")
		}
	}
	if w.elapsed >= w.cutTill {
		w.packet = append(binary.BigEndian.AppendUint16(w.packet[:0], port), datagram...)
		w.link.Send(w.now(), w.packet)
		w.arrival.set(w.link.Deadline())
	}
}

func (w *way) cut(d time.Duration) { w.cutTill = max(w.cutTill, w.elapsed+d) }

func (w *way) mend() {
	w.cutTill = 0
	w.link.SetFaults(perfect)
}

func randomFaults(c *clock) simnet.Faults {
	return simnet.Faults{
		Loss:      pick(c, 0, 0, 0.02, 0.1, 0.3),
		Duplicate: pick(c, 0, 0.02, 0.2),
		Reorder:   pick(c, 0, 0.05, 0.3),
		Delay:     50*time.Microsecond + c.upTo(pick(c, time.Millisecond, 20*time.Millisecond, longestDelay)),
	}
}

// hostAddress is in a range that is kept for documentation. Nothing is sent there.
func hostAddress(index int) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, byte(index)}) }

func hostIndex(a netip.Addr) int { return int(a.As4()[3]) }
