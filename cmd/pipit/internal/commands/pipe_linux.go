package commands

import (
	"io"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A widePipe lets a whole buffer through with one switch between processes.
type widePipe struct {
	file *os.File
	raw  syscall.RawConn
}

// widenPipe returns nil for anything but a pipe, or if the system refuses.
func widenPipe(file *os.File) io.ReadWriter {
	raw, err := file.SyscallConn()
	if err != nil {
		return nil
	}
	var refusal error
	err = raw.Control(func(fd uintptr) { _, refusal = unix.FcntlInt(fd, unix.F_SETPIPE_SZ, 2*streamBuffer) })
	if err != nil || refusal != nil {
		return nil
	}
	return widePipe{file, raw}
}

func (p widePipe) Read(b []byte) (int, error) {
	if n := p.try(unix.SYS_PREADV2, b); n > 0 {
		return n, nil
	}
	return p.file.Read(b)
}

func (p widePipe) Write(b []byte) (int, error) {
	n := p.try(unix.SYS_PWRITEV2, b)
	if n == len(b) {
		return n, nil
	}
	rest, err := p.file.Write(b[n:])
	return n + rest, err
}

// try moves what it can without blocking, so the scheduler need not hear of the call.
// A call that it hears of sets its monitor thread polling, for a tenth of a command's
// time. Any failure, as before Linux 6.4, is left to the ordinary call.
func (p widePipe) try(trap uintptr, b []byte) (n int) {
	const noOffset = ^uintptr(0)
	_ = p.raw.Control(func(fd uintptr) {
		vector := unix.Iovec{Base: unsafe.SliceData(b)}
		vector.SetLen(len(b))
		done, _, _ := unix.RawSyscall6(trap, fd, uintptr(unsafe.Pointer(&vector)), 1, noOffset, noOffset, unix.RWF_NOWAIT)
		n = max(int(done), 0)
	})
	return n
}
