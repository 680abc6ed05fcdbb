package mqtt

import (
	"math"
	"slices"
	"sort"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
	"github.com/pipit-iot/pipit/internal/ring"
)

const (
	// windowSize is how many messages may await a client's acknowledgement.
	windowSize = 4096
	packetIDs  = math.MaxUint16 // 0 is not one [MQTT-2.3.1-1]
	// maxOvertaking is how many may be acknowledged before one at QoS 2 counts as forgotten.
	maxOvertaking = 64
	// maxHeld is how many bytes one unacknowledged message may keep in the router's queue.
	maxHeld = 1 << 20
)

// packetID follows from the serial, so a message that is sent again has the same
// one, even after a restart [MQTT-4.4.0-1].
func packetID(serial uint64) uint16 { return uint16((serial-1)%packetIDs) + 1 }

// flight is a message at QoS 1 or 2 that was sent.
type flight struct {
	serial uint64
	cost   uint32          // in the queue, with the QoS 0 messages that follow it
	awaits mqttpacket.Type // 0 once it is done
}

// window turns acknowledgements in any order into the router's cumulative one.
type window struct {
	flights ring.Ring[flight] // by serial; the first is never done
	// abandoned are the ids of flights that were given up, and that the client
	// still counts against its receive maximum.
	abandoned []uint16

	taken         uint64 // the last serial taken from the router, at any QoS
	acked         uint64 // the last serial acknowledged to it
	held, maxHeld uint32 // the cost of the flights that are done
	unfinished    uint16
	limit         uint16 // of those, and of the abandoned ones [MQTT5-3.3.4-9]
}

func (w *window) open(receiveMaximum uint16, limits route.Limits) {
	w.limit = min(receiveMaximum, windowSize)
	w.maxHeld = uint32(min(maxHeld, int64(limits.Queue)/4, limits.Backlog/4))
}

// hasRoom also makes sure that no flight has the delivery's packet id [MQTT-2.3.1-4].
// The limit holds back no PUBREL [MQTT5-3.3.4-10].
func (w *window) hasRoom(d *route.Delivery) bool {
	return (d.Received || int(w.unfinished)+len(w.abandoned) < int(w.limit)) &&
		(w.flights.Len() == 0 || d.Serial-w.flights.At(0).serial < packetIDs)
}

// add notes a message that was taken. It awaits 0 if it needs no acknowledgement.
func (w *window) add(serial uint64, awaits mqttpacket.Type, cost uint32) {
	w.taken = serial
	if awaits != 0 {
		w.flights.Push(flight{serial, cost, awaits})
		w.unfinished++
		if len(w.abandoned) > 0 {
			w.reclaim(packetID(serial))
		}
	} else if n := w.flights.Len(); n > 0 {
		last := w.flights.At(n - 1)
		if last.cost += cost; last.awaits == 0 {
			w.held += cost
		}
	}
}

// find returns the unfinished flight with a packet id, or nil.
func (w *window) find(id uint16) *flight {
	if w.flights.Len() == 0 {
		return nil
	}
	first := w.flights.At(0)
	ahead := (uint64(id) + packetIDs - uint64(packetID(first.serial))) % packetIDs
	if ahead == 0 {
		return first
	}
	serial := first.serial + ahead
	i := sort.Search(w.flights.Len(), func(i int) bool { return w.flights.At(i).serial >= serial })
	if f := w.flights.At(i); i < w.flights.Len() && f.serial == serial && f.awaits != 0 {
		return f
	}
	return nil
}

func (w *window) finish(f *flight) {
	f.awaits = 0
	w.unfinished--
	w.held += f.cost
	for w.flights.Len() > 0 && w.flights.At(0).awaits == 0 {
		w.held -= w.flights.Pop().cost
	}
}

// overtaken returns the first flight if the client has acknowledged later ones out of turn
// [MQTT-4.6.0-2], and it will soon stop delivery by filling the queue or using up the packet ids.
func (w *window) overtaken() *flight {
	if w.flights.Len() == int(w.unfinished) {
		return nil
	}
	first := w.flights.At(0)
	if w.held+first.cost < w.maxHeld && w.taken-first.serial < packetIDs/2 {
		return nil
	}
	return first
}

// abandon gives up an overtaken flight at QoS 1 and returns its serial, or else 0.
func (w *window) abandon() (serial uint64) {
	first := w.overtaken()
	if first == nil || first.awaits != mqttpacket.Puback {
		return 0
	}
	if serial = first.serial; w.limit < windowSize {
		w.abandoned = append(w.abandoned, packetID(serial))
	}
	w.finish(first)
	return serial
}

// forgotten returns an overtaken flight that cannot be abandoned, since at QoS 2 the
// client may still hold its packet id. Only a new connection can send it again.
func (w *window) forgotten() *flight {
	if w.flights.Len()-int(w.unfinished) < maxOvertaking {
		return nil
	}
	return w.overtaken()
}

// reclaim notes that an id is no longer that of an abandoned flight, if it was.
func (w *window) reclaim(id uint16) {
	if i := slices.Index(w.abandoned, id); i >= 0 {
		w.abandoned = slices.Delete(w.abandoned, i, i+1)
	}
}

// done returns the serial up to which the client has everything.
func (w *window) done() uint64 {
	if w.flights.Len() == 0 {
		return w.taken
	}
	return w.flights.At(0).serial - 1
}
