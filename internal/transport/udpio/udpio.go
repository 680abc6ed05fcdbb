// Package udpio moves datagrams between UDP sockets and memory, many to a
// system call where the platform allows. It knows nothing of what they hold.
package udpio

import (
	"net"
	"net/netip"
)

const (
	// datagramSize is the largest datagram that callers normally send.
	datagramSize = 1200
	// largestDatagram is more than UDP can carry, coalesced or not.
	largestDatagram = 1 << 16

	// The kernel charges only for what is queued, so asking for much is free.
	listenBuffer = 8 << 20
	dialBuffer   = 1 << 20
)

// Path is the pair of addresses that a datagram travels between. It is
// comparable, and an IPv4 address in it is never in 4-in-6 form.
type Path struct {
	Remote netip.AddrPort
	// Local is the address that was contacted, and that replies leave from.
	// When it is zero or unspecified, the kernel chooses.
	Local netip.Addr
}

// Datagram is one UDP payload and its path.
type Datagram struct {
	Path Path
	Data []byte
}

// Conn is a UDP socket.
type Conn interface {
	// Read blocks until it has at least one datagram. What it returns is valid
	// until the next Read, and only one goroutine may read. Errors that ICMP
	// induced are swallowed; after Close the error is net.ErrClosed. An
	// oversized datagram may be cut short, but stays longer than 1,200 bytes.
	Read() ([]Datagram, error)
	// Write sends the batch and empties it. It may run beside Read, but not
	// beside another Write. A datagram that cannot be sent is a lost one and
	// never stops the rest, so the only error is net.ErrClosed.
	Write(*Batch) error
	LocalAddr() netip.AddrPort
	// Capacity is how many 1,200-byte datagrams the receive buffer holds.
	Capacity() int
	Close() error
}

// Listen binds address. An empty host, or "::", serves IPv4 and IPv6 alike.
func Listen(address string) (Conn, error) {
	s, err := listenSocket(address)
	if err != nil {
		return nil, err
	}
	return newConn(s), nil
}

// Dial opens a socket that talks to remote alone. Its Write ignores paths.
func Dial(remote netip.AddrPort) (Conn, error) {
	s, err := dialSocket(remote)
	if err != nil {
		return nil, err
	}
	return newConn(s), nil
}

func listenSocket(address string) (*socket, error) {
	local, err := net.ResolveUDPAddr("udp", address)
	if err != nil {
		return nil, err
	}
	network := "udp"
	if local.IP.To4() != nil {
		network = "udp4" // or Go would widen 0.0.0.0 to IPv6
	}
	udp, err := net.ListenUDP(network, local)
	if err != nil {
		return nil, err
	}
	return newSocket(udp, listenBuffer)
}

func dialSocket(remote netip.AddrPort) (*socket, error) {
	udp, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(unmap(remote)))
	if err != nil {
		return nil, err
	}
	return newSocket(udp, dialBuffer)
}

func unmap(a netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(a.Addr().Unmap(), a.Port())
}
