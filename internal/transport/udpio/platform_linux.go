package udpio

import (
	"syscall"

	"golang.org/x/sys/unix"
)

type (
	descriptor    = int
	controlLength = uintptr
)

const (
	optionPacketInfo4 = unix.IP_PKTINFO
	optionPacketInfo6 = unix.IPV6_RECVPKTINFO
	kindPacketInfo4   = unix.IP_PKTINFO
	kindPacketInfo6   = unix.IPV6_PKTINFO

	// struct in_pktinfo: interface, local address, header's destination.
	packetInfo4Size  = 12
	contactedOffset4 = 4
	sourceOffset4    = 4

	// datagramCharge is what a full datagram costs in the receive buffer: a
	// 2 KiB block and its bookkeeping, plus a third, because Linux lets up to
	// a quarter of the buffer stay charged for datagrams already read.
	datagramCharge = 2304 * 4 / 3
)

var icmpErrors = []syscall.Errno{
	unix.ECONNREFUSED, unix.EHOSTUNREACH, unix.ENETUNREACH, unix.EHOSTDOWN, unix.ENONET,
	unix.ENOPROTOOPT, unix.EPROTO, unix.EMSGSIZE, unix.EACCES, unix.EOPNOTSUPP,
}

func newConn(s *socket) Conn { return newBatchConn(s) }
