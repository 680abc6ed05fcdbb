package capture

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"os"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/udpio"
)

const (
	// DefaultLimit is the size at which a File stops growing, unless another is set.
	DefaultLimit  = 64 << 20
	smallestLimit = 4 << 10
	private       = 0o600
)

// File records what sockets send and receive, up to a size. Each batch is
// written before the socket's owner goes on, so a kill loses nothing that was
// acted on. A failure ends the recording and never disturbs the sockets.
type File struct {
	log   *slog.Logger
	limit int64

	mu      sync.Mutex
	file    *os.File
	writer  *Writer
	size    int64
	stopped bool
}

// Create starts a capture at path that only its owner can read, since packets
// hold passwords. It replaces an earlier capture, and no other kind of file.
// A limit of 0 is DefaultLimit.
func Create(path string, limit int64, log *slog.Logger) (*File, error) {
	f := &File{log: cmp.Or(log, slog.New(slog.DiscardHandler)), limit: cmp.Or(limit, DefaultLimit)}
	if f.limit < smallestLimit {
		return nil, fmt.Errorf("the capture's limit of %d bytes is too small: give at least %d", limit, smallestLimit)
	}
	var err error
	if f.file, err = Open(path); err != nil {
		return nil, err
	}
	if f.writer, err = NewWriter(f.file, IP); err == nil {
		f.size, err = f.file.Seek(0, io.SeekCurrent)
	}
	if err != nil {
		f.file.Close()
		return nil, fmt.Errorf("start the capture: %w", err)
	}
	return f, nil
}

// Open returns an empty, private file for a Writer, under the rules of Create.
func Open(path string) (*os.File, error) {
	// A pipe would stall the sockets whenever its reader did.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("cannot capture to %q, which is not a plain file: name a file", path)
	}
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, private)
	if err != nil {
		return nil, fmt.Errorf("cannot capture: %w", err)
	}
	if err := takeOver(file); err != nil {
		file.Close()
		return nil, fmt.Errorf("cannot capture to %q: %w", path, err)
	}
	return file, nil
}

func takeOver(file *os.File) error {
	magic := []byte("\n\r\r\n")
	start := make([]byte, len(magic))
	n, err := file.ReadAt(start, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if n > 0 && !bytes.Equal(start, magic) {
		return errors.New("it exists and is no pcapng file: remove it, or name another")
	}
	// File systems without permissions refuse this, and have nothing to protect.
	if err := file.Chmod(private); err != nil && n > 0 && errors.Is(err, os.ErrPermission) {
		return errors.New("it cannot be made private: remove it, or name another")
	}
	return file.Truncate(0)
}

// Close ends the recording. Sockets that were tapped go on working.
func (f *File) Close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.stopped = true
	return f.file.Close()
}

// Tap returns conn with its traffic recorded.
func (f *File) Tap(conn udpio.Conn) udpio.Conn { return tap{conn, f} }

type tap struct {
	udpio.Conn
	file *File
}

func (t tap) Read() ([]udpio.Datagram, error) {
	datagrams, err := t.Conn.Read()
	t.file.record(func(add addFunc) {
		for _, d := range datagrams {
			add(d.Path.Remote, t.local(d.Path), d.Data)
		}
	})
	return datagrams, err
}

func (t tap) Write(batch *udpio.Batch) error {
	t.file.record(func(add addFunc) {
		for d := range batch.All() {
			add(t.local(d.Path), d.Path.Remote, d.Data)
		}
	})
	return t.Conn.Write(batch)
}

func (t tap) local(path udpio.Path) netip.AddrPort {
	bound := t.LocalAddr()
	return netip.AddrPortFrom(cmp.Or(path.Local, bound.Addr()), bound.Port())
}

type addFunc func(from, to netip.AddrPort, payload []byte)

// record writes the datagrams that visit adds, as far as they fit.
func (f *File) record(visit func(addFunc)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.stopped {
		return
	}
	now, pending := time.Now(), &f.writer.pending
	visit(func(from, to netip.AddrPort, payload []byte) {
		if f.stopped {
			return
		}
		fitted := pending.Len()
		if err := f.writer.Datagram(now, from, to, payload); err != nil {
			f.log.Warn("a datagram is missing from the capture", "error", err)
		} else if f.size+int64(pending.Len()) > f.limit {
			pending.Truncate(fitted)
			f.stopped = true
			f.log.Warn("the capture has reached its limit, and later packets are not in it", "file", f.file.Name(), "limit", f.limit)
		}
	})
	size := f.size + int64(pending.Len())
	if err := f.writer.Flush(); err != nil {
		f.stopped = true
		// Half a block would make the file unreadable.
		f.log.Error("the capture has stopped", "error", errors.Join(err, f.file.Truncate(f.size)))
		return
	}
	f.size = size
}
