package udpio

import (
	"encoding/binary"
	"net/netip"
	"syscall"
	"unsafe"
)

// Control messages have one shape everywhere: a length, a level, a kind, and a
// body. Platforms differ in the width of the length, which is also the alignment.
const (
	controlAlign      = int(unsafe.Sizeof(controlLength(0)))
	controlHeaderSize = controlAlign + 8
	packetInfo6Size   = 20

	// controlSpace holds packet information of both families and a segment size.
	controlSpace = 128
)

type control struct {
	level, kind int
	body        []byte
}

func alignControl(n int) int { return (n + controlAlign - 1) &^ (controlAlign - 1) }

// cutControl splits the first control message from b.
func cutControl(b []byte) (c control, rest []byte, ok bool) {
	if len(b) < controlHeaderSize {
		return control{}, nil, false
	}
	length := uint64(binary.NativeEndian.Uint32(b))
	if controlAlign == 8 {
		length = binary.NativeEndian.Uint64(b)
	}
	if length < uint64(controlHeaderSize) || length > uint64(len(b)) {
		return control{}, nil, false
	}
	c.level = int(binary.NativeEndian.Uint32(b[controlAlign:]))
	c.kind = int(binary.NativeEndian.Uint32(b[controlAlign+4:]))
	c.body = b[controlHeaderSize:length]
	return c, b[min(len(b), alignControl(int(length))):], true
}

func appendControl(b []byte, c control) []byte {
	length := controlHeaderSize + len(c.body)
	if controlAlign == 8 {
		b = binary.NativeEndian.AppendUint64(b, uint64(length))
	} else {
		b = binary.NativeEndian.AppendUint32(b, uint32(length))
	}
	b = binary.NativeEndian.AppendUint32(b, uint32(c.level))
	b = binary.NativeEndian.AppendUint32(b, uint32(c.kind))
	b = append(b, c.body...)
	var padding [controlAlign]byte
	return append(b, padding[:alignControl(length)-length]...)
}

// contacted finds the address that a datagram was sent to, given its control messages.
func (s *socket) contacted(controls []byte) netip.Addr {
	local := s.local.Addr()
	for c, rest, ok := cutControl(controls); ok; c, rest, ok = cutControl(rest) {
		switch {
		case c.level == syscall.IPPROTO_IP && c.kind == kindPacketInfo4 && len(c.body) >= packetInfo4Size:
			// This outranks the IPv6 form, since Linux names a usable source
			// in it even for a broadcast.
			return netip.AddrFrom4([4]byte(c.body[contactedOffset4:]))
		case c.level == syscall.IPPROTO_IPV6 && c.kind == kindPacketInfo6 && len(c.body) >= packetInfo6Size:
			if addr := netip.AddrFrom16([16]byte(c.body)).Unmap(); !addr.IsMulticast() {
				local = addr
			}
		}
	}
	return local
}

// appendSource appends the control message, if one is needed, that makes a
// datagram leave from source.
func (s *socket) appendSource(b []byte, source netip.Addr) []byte {
	switch {
	case !s.wildcard() || !source.IsValid() || source.IsUnspecified():
		return b
	case source.Is4():
		var info [packetInfo4Size]byte
		*(*[4]byte)(info[sourceOffset4:]) = source.As4()
		return appendControl(b, control{syscall.IPPROTO_IP, kindPacketInfo4, info[:]})
	default:
		var info [packetInfo6Size]byte
		*(*[16]byte)(info[:]) = source.As16()
		return appendControl(b, control{syscall.IPPROTO_IPV6, kindPacketInfo6, info[:]})
	}
}
