package udpio

import (
	"encoding/binary"
	"net"
	"net/netip"
	"strconv"
	"unsafe"

	"golang.org/x/sys/unix"
)

// batchConn moves many datagrams with each recvmmsg and sendmmsg.
type batchConn struct {
	*socket
	*receiver
	*sender
}

func newBatchConn(s *socket) *batchConn {
	return &batchConn{s, newReceiver(s), newSender(s)}
}

// header is struct mmsghdr. Go pads it as C does, on 32 and on 64 bits.
type header struct {
	unix.Msghdr
	size uint32
}

// envelope is the memory that one header points to.
type envelope struct {
	data    unix.Iovec
	address sockaddr
	control [controlSpace]byte
}

// vector is the argument of recvmmsg or sendmmsg, and the result of the last call.
type vector struct {
	headers   []header
	envelopes []envelope
	count     int // headers to pass
	done      int // headers that the kernel dealt with
	errno     unix.Errno
}

func (v *vector) resize(n int) {
	v.headers, v.envelopes = make([]header, n), make([]envelope, n)
	for i := range n {
		h, e := &v.headers[i], &v.envelopes[i]
		h.Iov, h.Control = &e.data, &e.control[0]
		h.SetIovlen(1)
	}
}

// caller returns the function that syscall.RawConn runs until it reports true.
// It is made once, because a closure for each call would be an allocation.
func (v *vector) caller(trap uintptr) func(fd uintptr) bool {
	return func(fd uintptr) bool {
		for {
			// The socket never blocks, so the scheduler need not hear of the call.
			n, _, errno := unix.RawSyscall6(trap, fd, uintptr(unsafe.Pointer(&v.headers[0])), uintptr(v.count), 0, 0, 0)
			if errno != unix.EINTR {
				v.done, v.errno = max(0, int(n)), errno
				return errno != unix.EAGAIN
			}
		}
	}
}

func (e *envelope) setData(b []byte) {
	e.data.Base = unsafe.SliceData(b)
	e.data.SetLen(len(b))
}

// sockaddr holds a struct sockaddr_in or sockaddr_in6. Both start with the
// family and the port.
type sockaddr [unix.SizeofSockaddrInet6]byte

func (a *sockaddr) get() netip.AddrPort {
	port := binary.BigEndian.Uint16(a[2:])
	if binary.NativeEndian.Uint16(a[:]) == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte(a[4:])), port)
	}
	addr := netip.AddrFrom16([16]byte(a[8:])).Unmap()
	if scope := binary.NativeEndian.Uint32(a[24:]); scope != 0 {
		addr = addr.WithZone(strconv.Itoa(int(scope)))
	}
	return netip.AddrPortFrom(addr, port)
}

// set returns the size of what it stored. Linux takes a sockaddr_in on a
// dual-stack socket too.
func (a *sockaddr) set(to netip.AddrPort) uint32 {
	*a = sockaddr{}
	binary.BigEndian.PutUint16(a[2:], to.Port())
	addr := to.Addr().Unmap()
	if addr.Is4() {
		binary.NativeEndian.PutUint16(a[:], unix.AF_INET)
		*(*[4]byte)(a[4:]) = addr.As4()
		return unix.SizeofSockaddrInet4
	}
	binary.NativeEndian.PutUint16(a[:], unix.AF_INET6)
	*(*[16]byte)(a[8:]) = addr.As16()
	binary.NativeEndian.PutUint32(a[24:], scopeOf(addr.Zone()))
	return unix.SizeofSockaddrInet6
}

func scopeOf(zone string) uint32 {
	if zone == "" {
		return 0
	}
	if index, err := strconv.Atoi(zone); err == nil {
		return uint32(index)
	}
	if device, err := net.InterfaceByName(zone); err == nil {
		return uint32(device.Index)
	}
	return 0
}
