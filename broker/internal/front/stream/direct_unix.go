//go:build linux || darwin

package stream

import (
	"errors"
	"io"
	"net"
	"os"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"
)

// unsentLimit keeps the kernel from taking megabytes for a slow reader, and then
// nothing for so long that the reader seems to have stalled.
const unsentLimit = 128 << 10

// direct reads and writes a TCP socket's descriptor. A read takes its buffer only
// once there are bytes for it. The callbacks are bound once, and keep their
// arguments here, so that a call allocates nothing.
type direct struct {
	raw                    syscall.RawConn
	onReadable, onWritable func(fd uintptr) (done bool)
	chunk                  buffer
	waiting                atomic.Bool // the last read found nothing
	unwritten              []byte
	readErr, writeErr      error
}

func newDirect(stream net.Conn) *direct {
	plain, ok := stream.(*net.TCPConn)
	if !ok {
		return nil
	}
	raw, err := plain.SyscallConn()
	if err != nil {
		return nil
	}
	// A kernel without the option is only quicker to call a reader too slow.
	_ = raw.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, unsentLimit)
	})
	d := &direct{raw: raw}
	d.onReadable, d.onWritable = d.readFrom, d.writeTo
	return d
}

// read fills into, or if that is nil a buffer that the caller releases.
func (d *direct) read(into []byte) (chunk buffer, err error) {
	d.chunk.data = into[:0:len(into)]
	if err = d.raw.Read(d.onReadable); err == nil {
		err = d.readErr
	}
	chunk, d.chunk = d.chunk, buffer{}
	return chunk, err
}

// drained looks at the socket first: whatever left it before that, the reader
// has dealt with by the time it waits again.
func (d *direct) drained() bool { return !d.readable() && d.waiting.Load() }

// readable reports that a read would not wait.
func (d *direct) readable() bool {
	var err error
	// If the socket is closed, err stays nil.
	_ = d.raw.Control(func(fd uintptr) { _, _, err = syscall.Recvfrom(int(fd), make([]byte, 1), syscall.MSG_PEEK) })
	return !errors.Is(err, syscall.EAGAIN)
}

func (d *direct) readFrom(fd uintptr) (done bool) {
	if cap(d.chunk.data) == 0 {
		d.chunk.grow(readSize)
	}
	d.waiting.Store(false)
	n, err := syscall.Read(int(fd), d.chunk.data[:cap(d.chunk.data)])
	switch {
	case n > 0:
		d.chunk.truncate(n)
	case err == nil:
		d.readErr = io.EOF
	case errors.Is(err, syscall.EAGAIN):
		if d.chunk.pooled != nil {
			d.chunk.release()
		}
		d.waiting.Store(true)
		return false
	case !errors.Is(err, syscall.EINTR):
		d.readErr = os.NewSyscallError("read", err)
	}
	return true
}

func (d *direct) tryWrite(data []byte) (n int, err error) {
	d.unwritten = data
	if err = d.raw.Write(d.onWritable); err == nil {
		err = d.writeErr
	}
	n, d.unwritten = len(data)-len(d.unwritten), nil
	return n, err
}

func (d *direct) writeTo(fd uintptr) (done bool) {
	n, err := syscall.Write(int(fd), d.unwritten)
	if err == nil {
		d.unwritten = d.unwritten[n:]
	} else if !errors.Is(err, syscall.EAGAIN) && !errors.Is(err, syscall.EINTR) {
		d.writeErr = os.NewSyscallError("write", err)
	}
	return true
}
