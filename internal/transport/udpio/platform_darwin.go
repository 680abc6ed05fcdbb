package udpio

import (
	"syscall"

	"golang.org/x/sys/unix"
)

type (
	descriptor    = int
	controlLength = uint32
)

const (
	optionPacketInfo4 = unix.IP_RECVPKTINFO
	optionPacketInfo6 = unix.IPV6_RECVPKTINFO
	kindPacketInfo4   = unix.IP_PKTINFO
	kindPacketInfo6   = unix.IPV6_PKTINFO

	// struct in_pktinfo: interface, source to send from, header's destination.
	packetInfo4Size  = 12
	contactedOffset4 = 8
	sourceOffset4    = 4

	// datagramCharge is a cautious cost of a full datagram in the receive buffer.
	datagramCharge = 2560
)

var icmpErrors = []syscall.Errno{
	unix.ECONNREFUSED, unix.ECONNRESET, unix.EHOSTUNREACH, unix.ENETUNREACH, unix.EHOSTDOWN,
	unix.ENOPROTOOPT, unix.EMSGSIZE,
}

func newConn(s *socket) Conn { return newPortableConn(s) }
