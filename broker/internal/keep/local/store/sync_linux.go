package store

import (
	"errors"
	"os"
	"syscall"
)

// syncData does not wait for the file's times to be stored, as File.Sync would.
func syncData(file *os.File) error {
	for {
		if err := syscall.Fdatasync(int(file.Fd())); !errors.Is(err, syscall.EINTR) {
			return os.NewSyscallError("fdatasync", err)
		}
	}
}
