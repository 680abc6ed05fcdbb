package udpio

import (
	"encoding/binary"

	"golang.org/x/sys/unix"
)

const (
	listenRuns = batchSize
	dialRuns   = 8

	// Limits of one segmented send, on every kernel that has the feature.
	maxSegments = 64
	maxRunBytes = 65000

	// A capture on the sending host shows a run as one datagram. So a run starts
	// with two of at least this size, which stop-and-wait has no reason to send.
	minSegment = 1000
)

// sender is the writing half of a batchConn. It sends runs: datagrams of one
// size to one path, which cross the kernel as one and are cut apart at the end.
type sender struct {
	socket  *socket
	vector  vector
	call    func(fd uintptr) bool
	runs    []int // how many datagrams each header carries
	offload bool
}

func newSender(s *socket) *sender {
	runs := listenRuns
	if s.connected() {
		runs = dialRuns
	}
	w := &sender{socket: s, runs: make([]int, runs)}
	w.vector.resize(runs)
	w.call = w.vector.caller(unix.SYS_SENDMMSG)
	// A kernel without the option would ignore it and send a run as one datagram.
	_, err := s.option(unix.IPPROTO_UDP, unix.UDP_SEGMENT)
	w.offload = s.mayOffload && err == nil
	return w
}

func (w *sender) Write(b *Batch) error {
	defer b.Reset()
	for pending := b.entries; len(pending) > 0; {
		done, err := w.send(b.data, pending, w.offload)
		if err == nil && done == 0 {
			done, err = w.retry(b.data, pending[:w.runs[0]])
		}
		if err != nil {
			return err
		}
		pending = pending[done:]
	}
	return nil
}

// retry gives each datagram of a refused run a chance of its own, and returns
// the length of the run. The refusal may have been an ICMP error left by an
// earlier datagram, or the device's answer to segmentation.
func (w *sender) retry(data []byte, run []entry) (int, error) {
	errno := w.vector.errno
	offloadSuspect := len(run) > 1 && (errno == unix.EIO || errno == unix.EINVAL)
	for i := range run {
		sent, err := w.send(data, run[i:i+1], false)
		if err != nil {
			return 0, err
		}
		// A bad address is EINVAL too, but then nothing gets through.
		if sent > 0 && offloadSuspect {
			w.offload = false
		}
	}
	return len(run), nil
}

// send makes one system call, and returns how many of the entries went out.
func (w *sender) send(data []byte, entries []entry, offload bool) (sent int, err error) {
	v := &w.vector
	for v.count = 0; v.count < len(v.headers) && len(entries) > 0; v.count++ {
		n := 1
		if offload {
			n = w.runLength(entries)
		}
		w.pack(v.count, data, entries[:n])
		entries = entries[n:]
	}
	if err := w.socket.raw.Write(w.call); err != nil {
		return 0, bareClosed(err)
	}
	for _, n := range w.runs[:v.done] {
		sent += n
	}
	return sent, nil
}

// runLength counts the leading entries that can go as one. The last of a run
// may be shorter than the others.
func (w *sender) runLength(entries []entry) int {
	first := entries[0]
	if first.size() < minSegment || len(entries) < 2 || entries[1].size() < minSegment {
		return 1
	}
	n := 1
	for ; n < min(len(entries), maxSegments); n++ {
		next := entries[n]
		samePath := w.socket.connected() || next.to == first.to
		fits := next.size() > 0 && next.size() <= first.size() && next.end-first.start <= maxRunBytes
		if !samePath || !fits || entries[n-1].size() < first.size() {
			break
		}
	}
	return n
}

func (w *sender) pack(slot int, data []byte, run []entry) {
	h, e, first := &w.vector.headers[slot], &w.vector.envelopes[slot], run[0]
	w.runs[slot] = len(run)
	e.setData(data[first.start:run[len(run)-1].end])
	if !w.socket.connected() {
		h.Name, h.Namelen = &e.address[0], e.address.set(first.to.Remote)
	}
	controls := w.socket.appendSource(e.control[:0], first.to.Local)
	if len(run) > 1 {
		var size [2]byte
		binary.NativeEndian.PutUint16(size[:], uint16(first.size()))
		controls = appendControl(controls, control{unix.IPPROTO_UDP, unix.UDP_SEGMENT, size[:]})
	}
	h.SetControllen(len(controls))
}
