package stream

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"sync/atomic"
	"time"
)

const (
	readSize = 32 << 10
	// idleReadSize is the buffer that waits for a stream with no direct access.
	idleReadSize = 512
	// drainGrace is how long such a stream's read must wait to count as drained.
	drainGrace = 10 * time.Millisecond
	// maxLingers bounds the wait for a client to reach its farewell.
	maxLingers = 6
)

// socket is a stream, with direct access to it where that saves memory and time.
type socket struct {
	net.Conn
	direct  *direct // nil for TLS, and on Windows
	filled  bool    // the last read filled its buffer, so more is likely to wait
	reading atomic.Bool
}

func (s *socket) open(stream net.Conn) { s.Conn, s.direct = stream, newDirect(stream) }

// read waits for bytes. The caller releases them.
func (s *socket) read() (chunk buffer, err error) {
	if s.direct != nil {
		return s.direct.read(nil)
	}
	if s.filled {
		chunk.grow(readSize)
	} else {
		chunk.grow(idleReadSize)
	}
	s.reading.Store(true)
	n, err := s.Read(chunk.data[:cap(chunk.data)])
	s.reading.Store(false)
	chunk.truncate(n)
	s.filled = n == cap(chunk.data)
	return chunk, err
}

// drained reports that the reader has dealt with all that had arrived by since,
// and waits for more. Any goroutine may ask.
func (s *socket) drained(since time.Time) bool {
	if s.direct != nil {
		return s.direct.drained()
	}
	if encrypted, ok := s.Conn.(*tls.Conn); ok {
		if beneath, ok := encrypted.NetConn().(directConn); ok {
			return beneath.direct.drained()
		}
	}
	return s.reading.Load() && time.Since(since) > drainGrace
}

// tryWrite writes as much as it can without waiting, which may be nothing.
func (s *socket) tryWrite(data []byte) (int, error) {
	if s.direct == nil {
		return 0, nil
	}
	return s.direct.tryWrite(data)
}

// interrupt ends a read at once, and writes after the linger. It can only fail
// on a stream that is closed, where neither waits.
func (s *socket) interrupt() {
	now := time.Now() // not the frame's time, which a slow login leaves far behind
	_ = s.SetReadDeadline(now)
	_ = s.SetWriteDeadline(now.Add(linger))
}

// close, if orderly or after a farewell, lets the client hang up first. Closing with
// unread input sends a reset, which can destroy the last reply before the client reads it.
func (s *socket) close(ctx context.Context, orderly bool, farewell []byte) {
	if len(farewell) > 0 {
		_ = s.SetWriteDeadline(time.Now().Add(linger))
		_, err := s.Write(farewell)
		orderly = err == nil
	}
	if half, ok := s.Conn.(interface{ CloseWrite() error }); ok && orderly && half.CloseWrite() == nil {
		for range maxLingers {
			_ = s.SetReadDeadline(time.Now().Add(linger))
			// One that still sends may be answering what came before the farewell.
			if n, _ := io.Copy(io.Discard, s.Conn); n == 0 || len(farewell) == 0 || ctx.Err() != nil {
				break
			}
		}
	}
	s.Close()
}
