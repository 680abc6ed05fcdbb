package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/simnet"
)

const (
	loopback = "127.0.0.1"
	// Brokers listen on nearHost, and clients reach them the slow way as farHost.
	// Both exist only inside the namespace.
	nearHost, farHost = "192.0.2.1", "192.0.2.2"
	mirrorDevice      = "mirror0"

	// Brokers' ports are counted up from firstPort; clients' begin at firstClientPort.
	firstPort, firstClientPort = 1100, 2048
)

// setUpNamespace refuses any network but a new one, in which no device is up yet.
func setUpNamespace(ctx context.Context) error {
	if err := shareFileLimit(); err != nil {
		return err
	}
	devices, err := net.Interfaces()
	if err != nil {
		return err
	}
	if err := requireUnused(devices); err != nil {
		return err
	}
	ports := fmt.Appendf(nil, "%d 65535", firstClientPort)
	if err := os.WriteFile("/proc/sys/net/ipv4/ip_local_port_range", ports, 0); err != nil {
		return err
	}
	return runTool(ctx, "ip", "link", "set", "lo", "up")
}

func requireUnused(devices []net.Interface) error {
	for _, device := range devices {
		if device.Flags&net.FlagUp != 0 {
			return fmt.Errorf("%s is up, so this is not a new network namespace: unset %s", device.Name, folderVariable)
		}
	}
	return nil
}

// withLoss runs work while the kernel drops a share of all packets, of every
// protocol alike. It drops them on input, so that no sender is told.
func withLoss(ctx context.Context, percent int, work func()) error {
	if percent == 0 {
		work()
		return nil
	}
	err := runTool(ctx, "nft", fmt.Sprintf(`add table inet loss
		add chain inet loss input { type filter hook input priority 0; }
		add rule inet loss input numgen random mod 100 < %d drop`, percent))
	if err != nil {
		return err
	}
	work()
	return runTool(context.WithoutCancel(ctx), "nft", "delete table inet loss")
}

// mirror is a long link below IP, so that TCP's own ACKs are delayed too. It
// holds each packet for farHost, then hands it back as one from farHost.
type mirror struct {
	device  *os.File
	workers sync.WaitGroup
}

func startMirror(ctx context.Context, roundTrip time.Duration) (*mirror, error) {
	device, err := openTUN(mirrorDevice)
	if err != nil {
		return nil, err
	}
	err = errors.Join(
		runTool(ctx, "ip", "address", "add", nearHost, "peer", farHost, "dev", mirrorDevice),
		runTool(ctx, "ip", "link", "set", mirrorDevice, "txqueuelen", "50000", "up"),
	)
	if err != nil {
		device.Close()
		return nil, err
	}
	m := &mirror{device: device}
	m.workers.Go(func() { m.reflect(simnet.NewLink(simnet.Faults{Delay: roundTrip / 2}, 0)) })
	return m, nil
}

func (m *mirror) reflect(link *simnet.Link) {
	buffer := make([]byte, 1<<16)
	for {
		n, err := m.device.Read(buffer)
		if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			return
		}
		now := time.Now()
		if turnAround(buffer[:n]) {
			link.Send(now, buffer[:n])
		}
		for packet, ok := link.Receive(now); ok; packet, ok = link.Receive(now) {
			_, _ = m.device.Write(packet) // once closed, the next Read fails too
		}
		_ = m.device.SetReadDeadline(link.Deadline())
	}
}

// turnAround swaps an IPv4 packet's addresses, which changes no checksum.
func turnAround(packet []byte) bool {
	const source, destination, headerSize = 12, 16, 20
	if len(packet) < headerSize || packet[0]>>4 != 4 {
		return false
	}
	from, to := (*[4]byte)(packet[source:]), (*[4]byte)(packet[destination:])
	*from, *to = *to, *from
	return true
}

func (m *mirror) stop() {
	m.device.Close()
	m.workers.Wait()
}
