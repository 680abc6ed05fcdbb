package mqtt

import (
	"math"
	"sort"

	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
	"github.com/pipit-iot/pipit/internal/ring"
)

const (
	// windowSize is how many messages may await a client's acknowledgement.
	windowSize = 4096
	packetIDs  = math.MaxUint16 // 0 is not one [MQTT-2.3.1-1]
)

// packetID follows from the serial, so a message that is sent again has the same
// one, even after a restart [MQTT-4.4.0-1].
func packetID(serial uint64) uint16 { return uint16((serial-1)%packetIDs) + 1 }

// flight is a message at QoS 1 or 2 that was sent.
type flight struct {
	serial uint64
	awaits mqttpacket.Type // 0 once it is done
}

// window turns acknowledgements in any order into the router's cumulative one.
type window struct {
	flights ring.Ring[flight] // by serial; the first is never done
	taken   uint64            // the last serial taken from the router, at any QoS
	acked   uint64            // the last serial acknowledged to it
}

// hasRoom also makes sure that the serial's packet id is not in use [MQTT-2.3.1-4].
func (w *window) hasRoom(serial uint64) bool {
	n := w.flights.Len()
	return n == 0 || n < windowSize && serial-w.flights.At(0).serial < packetIDs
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
	for w.flights.Len() > 0 && w.flights.At(0).awaits == 0 {
		w.flights.Pop()
	}
}

// done returns the serial up to which the client has everything.
func (w *window) done() uint64 {
	if w.flights.Len() == 0 {
		return w.taken
	}
	return w.flights.At(0).serial - 1
}
