package inside

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pipit-iot/pipit/internal/transport/simnet"
)

const (
	shapedTable   = 50
	ipv4Header    = 20
	destinationAt = 16
)

// Shape passes all that the namespace sends to its subnet through a bad link. It
// needs no netem: the packets are routed into a TUN device, and what survives
// leaves by a raw socket. The route goes with the device, so the link heals
// however this process ends. One byte is written to ready once it is in place.
func Shape(ctx context.Context, address netip.Addr, faults simnet.Faults, ready io.Writer) (err error) {
	device, subnet, err := interfaceOf(address)
	if err != nil {
		return err
	}
	raw, err := unix.Socket(unix.AF_INET, unix.SOCK_RAW, unix.IPPROTO_RAW)
	if err != nil {
		return fmt.Errorf("opening a raw socket: %w", err)
	}
	defer func() { err = errors.Join(err, unix.Close(raw)) }()
	tun, err := divert(device, address, subnet)
	if err != nil {
		return err
	}
	ctx, stop := whileThere(ctx, device)
	defer stop()
	context.AfterFunc(ctx, func() { _ = tun.Close() }) // ends the read below
	if _, err := ready.Write([]byte{'\n'}); err != nil {
		return err
	}
	if err := pass(tun, simnet.NewLink(faults, rand.Uint64()), raw); ctx.Err() == nil {
		return err
	}
	return nil
}

func divert(device *net.Interface, address netip.Addr, subnet *net.IPNet) (*os.File, error) {
	tun := &netlink.Tuntap{
		LinkAttrs: netlink.LinkAttrs{Name: fmt.Sprintf("pipit%08x", rand.Uint32())},
		Mode:      netlink.TUNTAP_MODE_TUN, Flags: netlink.TUNTAP_NO_PI, Queues: 1, NonPersist: true,
	}
	if err := netlink.LinkAdd(tun); err != nil {
		return nil, fmt.Errorf("making a TUN device: %w", err)
	}
	// The rule spares root: this process, and the kernel's reverse-path check.
	rule := netlink.NewRule()
	rule.Table, rule.Priority, rule.UIDRange = shapedTable, shapedTable, netlink.NewRuleUIDRange(1, math.MaxUint32-1)
	err := netlink.RuleAdd(rule)
	if errors.Is(err, os.ErrExist) {
		err = nil // left by an earlier helper, and harmless with no route
	}
	err = errors.Join(err, netlink.LinkSetMTU(tun, device.MTU), netlink.LinkSetUp(tun),
		netlink.RouteReplace(&netlink.Route{LinkIndex: tun.Index, Table: shapedTable, Dst: subnet, Src: address.AsSlice()}))
	if err != nil {
		return nil, errors.Join(fmt.Errorf("routing into the TUN device: %w", err), tun.Fds[0].Close())
	}
	return tun.Fds[0], nil
}

func pass(tun *os.File, link *simnet.Link, raw int) error {
	packet := make([]byte, longestFrame)
	for {
		if err := tun.SetReadDeadline(link.Deadline()); err != nil {
			return err
		}
		n, err := tun.Read(packet)
		if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
		if n >= ipv4Header && packet[0]>>4 == 4 {
			link.Send(time.Now(), packet[:n])
		}
		for due, ok := link.Receive(time.Now()); ok; due, ok = link.Receive(time.Now()) {
			_ = unix.Sendto(raw, due, 0, &unix.SockaddrInet4{Addr: [4]byte(due[destinationAt:])}) // a failure is one more loss
		}
	}
}
