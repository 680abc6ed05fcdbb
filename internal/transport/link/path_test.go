package link

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/simnet"
	"github.com/pipit-iot/pipit/wire"
)

const (
	ms      = time.Millisecond
	megabit = 1_000_000 / 8
)

var epoch = time.Unix(1e9, 0)

// stream is a sender and its receiver, with numbered messages that are made at a
// steady interval, or with none as fast as they can leave.
type stream struct {
	sender, receiver *Link
	size             int
	interval, start  time.Duration

	made, packets, acks int
	delays              []time.Duration // of each message that has arrived
}

func newStream(c Config, size int, interval time.Duration) *stream {
	c.Buffers = NewBuffers(2 * MaxAutoWindow)
	return &stream{sender: New(c), receiver: New(c), size: size, interval: interval}
}

func autoStream(rtt time.Duration, size int, interval time.Duration) *stream {
	return newStream(Config{Window: MaxAutoWindow, Auto: true, RTT: rtt}, size, interval)
}

func (s *stream) madeAt(message int) time.Time {
	return epoch.Add(s.start + time.Duration(message)*s.interval)
}

func (s *stream) Fill(now time.Time, p *Packer) Mark {
	for offset := 0; !now.Before(s.madeAt(s.made)); s.made++ {
		payload := binary.BigEndian.AppendUint32(make([]byte, 0, s.size), uint32(s.made))[:s.size]
		if !p.AddMessage(&Message{Topic: 1, Payload: payload}, &offset) {
			break
		}
	}
	return Mark{}
}

func (s *stream) Consume(now, _ time.Time, records []byte) []byte {
	for r := new(wire.Record); len(records) > 0; {
		if records, _ = r.Parse(records); int(binary.BigEndian.Uint32(r.Body)) != len(s.delays) {
			panic("a message was lost, repeated or overtaken")
		}
		s.delays = append(s.delays, now.Sub(s.madeAt(len(s.delays))))
	}
	return nil
}

func (s *stream) resendShare() float64 {
	return float64(s.sender.Resends()+s.sender.Copies()) / float64(s.packets)
}

func (s *stream) percentile(p int) time.Duration {
	return slices.Sorted(slices.Values(s.delays))[len(s.delays)*p/100]
}

// path carries streams both ways in virtual time. Headers count against its rate,
// and the ends' timers fire up to a millisecond late, as Go's do.
type path struct {
	there, back *simnet.Link
	streams     []*stream
	random      *rand.Rand
	now         time.Time
	// batch holds the ACKs back and releases them together, as Wi-Fi does.
	batch time.Duration
	// starved lets the senders run only then, as on a host with no time for them.
	starved bool
}

func newPath(faults simnet.Faults, seed uint64, streams ...*stream) *path {
	return &path{
		there: simnet.NewLink(faults, 2*seed), back: simnet.NewLink(faults, 2*seed+1),
		streams: streams, random: rand.New(rand.NewPCG(seed, 1)), now: epoch,
	}
}

// run returns the payload that each stream delivered meanwhile, in bytes a second.
func (p *path) run(t testing.TB, duration time.Duration) (rates []float64) {
	for _, s := range p.streams {
		rates = append(rates, -float64(len(s.delays)))
	}
	for end := p.now.Add(duration); p.now.Before(end); {
		p.deliver(t, p.there, func(s *stream) *Link { return s.receiver })
		released := p.batch == 0 || p.now.Sub(epoch)%p.batch == 0
		if released {
			p.deliver(t, p.back, func(s *stream) *Link { return s.sender })
		}
		timer := end
		for i, s := range p.streams {
			s.receiver.Accept(s.receiver.Consumed())
			s.acks += p.transmit(i, s.receiver, p.back, silent{})
			timer = Earliest(timer, s.receiver.Deadline())
			if p.starved && !released {
				continue
			}
			s.packets += p.transmit(i, s.sender, p.there, s)
			if timer = Earliest(timer, s.sender.Deadline()); s.madeAt(s.made).After(p.now) {
				timer = Earliest(timer, s.madeAt(s.made))
			}
		}
		acksAt := p.back.Deadline()
		if p.batch > 0 {
			acksAt = p.now.Add(p.batch - p.now.Sub(epoch)%p.batch)
		}
		p.now = Earliest(timer.Add(time.Duration(p.random.Int64N(int64(ms)))), Earliest(p.there.Deadline(), acksAt))
	}
	for i, s := range p.streams {
		rates[i] = (rates[i] + float64(len(s.delays))) * float64(s.size) / duration.Seconds()
	}
	return rates
}

type silent struct{}

func (silent) Fill(time.Time, *Packer) Mark { return Mark{} }

func (p *path) transmit(stream int, from *Link, way *simnet.Link, source Source) (packets int) {
	var header [ipOverhead + wire.MaxPacket]byte
	for header[0] = byte(stream); ; packets++ {
		datagram, ok := from.Next(p.now, header[:ipOverhead], source)
		if !ok {
			return packets
		}
		way.Send(p.now, datagram)
	}
}

func (p *path) deliver(t testing.TB, way *simnet.Link, to func(*stream) *Link) {
	for datagram, ok := way.Receive(p.now); ok; datagram, ok = way.Receive(p.now) {
		s := p.streams[datagram[0]]
		packet, err := wire.ParsePacket(datagram[ipOverhead:])
		if err == nil {
			err = to(s).Receive(p.now, packet, s)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
}
