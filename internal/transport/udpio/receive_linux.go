package udpio

import (
	"encoding/binary"
	"os"

	"golang.org/x/sys/unix"
)

// A slot that can take coalesced datagrams costs 64 KiB, so a connected socket
// starts with small ones and gets large ones only once it has proved busy.
const (
	listenSlots = 32
	quietSlots  = 4
	busySlots   = 4
	quietSize   = 2048
	// coalescedSize has a cache line to spare, so that the starts of the slots
	// do not all compete for one cache set.
	coalescedSize = largestDatagram + 64
)

// receiver is the reading half of a batchConn.
type receiver struct {
	socket    *socket
	vector    vector
	call      func(fd uintptr) bool
	slots     [][]byte
	datagrams []Datagram
}

func newReceiver(s *socket) *receiver {
	r := &receiver{socket: s}
	r.call = r.vector.caller(unix.SYS_RECVMMSG)
	if s.connected() {
		r.allocate(quietSlots, quietSize)
	} else {
		r.coalesce(listenSlots)
	}
	return r
}

// coalesce lets the kernel hand over a run of datagrams as one.
func (r *receiver) coalesce(slots int) {
	r.allocate(slots, coalescedSize)
	if r.socket.mayOffload {
		_ = r.socket.enable(unix.IPPROTO_UDP, unix.UDP_GRO) // if refused, they come one to a slot
	}
}

func (r *receiver) allocate(slots, size int) {
	memory := make([]byte, slots*size)
	r.slots = make([][]byte, slots)
	r.vector.resize(slots)
	r.vector.count = slots
	for i := range slots {
		r.slots[i] = memory[i*size : (i+1)*size]
		r.vector.envelopes[i].setData(r.slots[i])
		r.vector.headers[i].Name = &r.vector.envelopes[i].address[0]
		r.rearm(i)
	}
}

// rearm restores the lengths that the kernel overwrites.
func (r *receiver) rearm(slot int) {
	h := &r.vector.headers[slot]
	h.Namelen = unix.SizeofSockaddrInet6
	h.SetControllen(controlSpace)
}

func (r *receiver) Read() ([]Datagram, error) {
	if r.vector.done == quietSlots && len(r.slots[0]) == quietSize {
		r.coalesce(busySlots)
	}
	if err := r.receive(); err != nil {
		return nil, err
	}
	r.datagrams = r.datagrams[:0]
	for slot := range r.vector.done {
		r.unpack(slot)
		r.rearm(slot)
	}
	return r.datagrams, nil
}

func (r *receiver) receive() error {
	for {
		if err := r.socket.raw.Read(r.call); err != nil {
			return bareClosed(err)
		}
		if r.vector.errno == 0 {
			return nil
		}
		if !inducedByICMP(r.vector.errno) {
			return os.NewSyscallError("recvmmsg", r.vector.errno)
		}
	}
}

// unpack appends the datagrams that a slot holds.
func (r *receiver) unpack(slot int) {
	h, e := &r.vector.headers[slot], &r.vector.envelopes[slot]
	controls := e.control[:h.Controllen]
	path := Path{e.address.get(), r.socket.contacted(controls)}
	data := r.slots[slot][:h.size:h.size]
	for size := segmentSize(controls); size > 0 && len(data) > size; data = data[size:] {
		r.datagrams = append(r.datagrams, Datagram{path, data[:size:size]})
	}
	r.datagrams = append(r.datagrams, Datagram{path, data})
}

// segmentSize is the size of each coalesced datagram, or 0 for a lone one.
func segmentSize(controls []byte) int {
	for c, rest, ok := cutControl(controls); ok; c, rest, ok = cutControl(rest) {
		if c.level == unix.IPPROTO_UDP && c.kind == unix.UDP_GRO && len(c.body) >= 4 {
			return int(binary.NativeEndian.Uint32(c.body))
		}
	}
	return 0
}
