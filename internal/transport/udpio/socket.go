package udpio

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"syscall"
)

// socket is what the batched and the portable Conn have in common.
type socket struct {
	udp      *net.UDPConn
	raw      syscall.RawConn
	local    netip.AddrPort
	remote   netip.AddrPort // zero unless connected
	capacity int
	// mayOffload lets the kernel carry a run of datagrams as one, where it can.
	mayOffload bool
}

// newSocket takes udp over, and closes it on failure.
func newSocket(udp *net.UDPConn, buffer int) (*socket, error) {
	s := &socket{udp: udp, local: addrPort(udp.LocalAddr()), remote: addrPort(udp.RemoteAddr())}
	if err := s.configure(buffer); err != nil {
		udp.Close()
		return nil, fmt.Errorf("set up UDP socket %s: %w", s.local, err)
	}
	return s, nil
}

func (s *socket) configure(buffer int) (err error) {
	if s.mayOffload, err = offloadSetting(); err != nil {
		return err
	}
	if s.raw, err = s.udp.SyscallConn(); err != nil {
		return err
	}
	askForBuffer(s.udp.SetReadBuffer, buffer)
	askForBuffer(s.udp.SetWriteBuffer, buffer)
	granted, err := s.option(syscall.SOL_SOCKET, syscall.SO_RCVBUF)
	if err != nil {
		return err
	}
	s.capacity = max(1, granted/datagramCharge)

	if s.wildcard() {
		// A socket refuses the option of a family that it does not serve.
		// Without either, the kernel chooses the reply address.
		_ = s.enable(syscall.IPPROTO_IP, optionPacketInfo4)
		_ = s.enable(syscall.IPPROTO_IPV6, optionPacketInfo6)
	}
	return nil
}

// offloadVariable is for people who watch packets, in whichever program sends them.
const offloadVariable = "PIPIT_OFFLOAD"

func offloadSetting() (bool, error) {
	value := os.Getenv(offloadVariable)
	switch strings.ToLower(strings.TrimSpace(value)) {
	case "", "on", "true", "yes", "1":
		return true, nil
	case "off", "false", "no", "0":
		return false, nil
	}
	return false, fmt.Errorf("%s is %q: want on or off", offloadVariable, value)
}

// askForBuffer settles for less on systems that refuse, rather than cap, a size.
func askForBuffer(set func(int) error, size int) {
	for size > largestDatagram && set(size) != nil {
		size /= 2
	}
}

func (s *socket) option(level, name int) (value int, err error) {
	closed := s.raw.Control(func(fd uintptr) { value, err = syscall.GetsockoptInt(descriptor(fd), level, name) })
	return value, errors.Join(closed, err)
}

func (s *socket) enable(level, name int) (err error) {
	closed := s.raw.Control(func(fd uintptr) { err = syscall.SetsockoptInt(descriptor(fd), level, name, 1) })
	return errors.Join(closed, err)
}

func (s *socket) connected() bool { return s.remote.IsValid() }
func (s *socket) wildcard() bool  { return s.local.Addr().IsUnspecified() }

func (s *socket) LocalAddr() netip.AddrPort { return s.local }
func (s *socket) Capacity() int             { return s.capacity }
func (s *socket) Close() error              { return s.udp.Close() }

func addrPort(a net.Addr) netip.AddrPort {
	udp, _ := a.(*net.UDPAddr)
	return unmap(udp.AddrPort())
}

// bareClosed strips the wrapping from net.ErrClosed.
func bareClosed(err error) error {
	if errors.Is(err, net.ErrClosed) {
		return net.ErrClosed
	}
	return err
}

// inducedByICMP reports whether err is news of some earlier datagram, which
// says nothing about the health of the socket.
func inducedByICMP(err error) bool {
	for _, errno := range icmpErrors {
		if errors.Is(err, errno) {
			return true
		}
	}
	return false
}
