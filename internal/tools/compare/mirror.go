package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/simnet"
)

// mirror is a link below IP, so that headers count against its rate and TCP's own ACKs
// cross it too. Servers listen on near, and clients reach them as far: it holds each packet
// for far, then hands it back as one from far. Its device has no offloads, so the kernel
// cuts large segments to the MTU first.
type mirror struct {
	near, far string // they exist only inside the namespace
	device    *os.File
	worker    sync.WaitGroup

	mu      sync.Mutex
	links   [2]*simnet.Link // by simnet.Direction
	upBytes int             // offered to the link, whether it carried them or not
}

// startMirror gives each mirror new addresses, so that TCP remembers nothing of an earlier one.
func (b *bed) startMirror(ctx context.Context, faults simnet.Faults) (*mirror, error) {
	number := b.mirrors.Add(1)
	name := fmt.Sprint("mirror", number)
	near := netip.AddrFrom4([4]byte{198, 18 + byte(number>>8&1), byte(number), 1}) // set aside for benchmarks by RFC 2544
	device, err := openTUN(name)
	if err != nil {
		return nil, err
	}
	m := newMirror(faults)
	m.near, m.far, m.device = near.String(), near.Next().String(), device
	err = errors.Join(
		runTool(ctx, "ip", "address", "add", m.near, "peer", m.far, "dev", name),
		runTool(ctx, "ip", "link", "set", name, "txqueuelen", "50000", "up"),
	)
	if err != nil {
		device.Close()
		return nil, err
	}
	m.worker.Go(m.run)
	return m, nil
}

func newMirror(faults simnet.Faults) *mirror {
	return &mirror{links: [2]*simnet.Link{simnet.NewLink(faults, rand.Uint64()), simnet.NewLink(faults, rand.Uint64())}}
}

func (m *mirror) run() {
	buffer := make([]byte, 1<<16)
	var armed time.Time
	for {
		n, err := m.device.Read(buffer)
		if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			return
		}
		next := m.reflect(time.Now(), buffer[:n], func(packet []byte) {
			_, _ = m.device.Write(packet) // once closed, the next Read fails too
		})
		if !next.Equal(armed) {
			armed = next
			_ = m.device.SetReadDeadline(next)
		}
	}
}

// reflect takes a packet, if there is one, delivers those that are due, and says when the next one is.
func (m *mirror) reflect(now time.Time, packet []byte, deliver func([]byte)) (next time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if way, ok := turnAround(packet); ok {
		if m.links[way].Send(now, packet); way == simnet.Up {
			m.upBytes += len(packet)
		}
	}
	for _, link := range m.links {
		for packet, ok := link.Receive(now); ok; packet, ok = link.Receive(now) {
			deliver(packet)
		}
		if due := link.Deadline(); !due.IsZero() && (next.IsZero() || due.Before(next)) {
			next = due
		}
	}
	return next
}

// turnAround swaps the addresses of an IPv4 packet of TCP or UDP, which changes no
// checksum. Its port tells whether it is on its way to a server.
func turnAround(packet []byte) (way simnet.Direction, ok bool) {
	const (
		noOptions                           = 0x45
		protocol, source, destination, port = 9, 12, 16, 22
		tcp, udp                            = 6, 17
	)
	if len(packet) < port+2 || packet[0] != noOptions || packet[protocol] != tcp && packet[protocol] != udp {
		return 0, false
	}
	from, to := (*[4]byte)(packet[source:]), (*[4]byte)(packet[destination:])
	*from, *to = *to, *from
	if binary.BigEndian.Uint16(packet[port:]) < firstClientPort {
		return simnet.Up, true
	}
	return simnet.Down, true
}

// set changes both directions, for packets from now on.
func (m *mirror) set(faults simnet.Faults) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, link := range m.links {
		link.SetFaults(faults)
	}
}

// heal makes the link perfect, so that even the slowest system soon delivers what it holds.
func (m *mirror) heal() { m.set(simnet.Faults{}) }

// upstream says what clients have sent so far.
func (m *mirror) upstream() (packets simnet.Stats, bytes int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.links[simnet.Up].Stats(), m.upBytes
}

func (m *mirror) stop() {
	m.device.Close()
	m.worker.Wait()
}
