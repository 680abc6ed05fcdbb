package udpio

import (
	"syscall"

	"golang.org/x/sys/windows"
)

type (
	descriptor    = syscall.Handle
	controlLength = uintptr
)

const (
	optionPacketInfo4 = windows.IP_PKTINFO
	optionPacketInfo6 = windows.IPV6_PKTINFO
	kindPacketInfo4   = windows.IP_PKTINFO
	kindPacketInfo6   = windows.IPV6_PKTINFO

	// IN_PKTINFO: address, interface.
	packetInfo4Size  = 8
	contactedOffset4 = 0
	sourceOffset4    = 0

	// datagramCharge is a cautious cost of a full datagram in the receive buffer.
	datagramCharge = 2048
)

var icmpErrors = []syscall.Errno{
	windows.WSAECONNRESET, windows.WSAENETRESET, windows.WSAECONNREFUSED, windows.WSAEHOSTUNREACH,
	windows.WSAENETUNREACH, windows.WSAEMSGSIZE, windows.ERROR_PORT_UNREACHABLE,
}

func newConn(s *socket) Conn { return newPortableConn(s) }
