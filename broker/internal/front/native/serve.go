package native

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/udpio"
)

// server lets one goroutine at a time at a front.
type server struct {
	mu      sync.Mutex
	front   *Front
	timer   *time.Timer
	armed   time.Time
	workers sync.WaitGroup
}

// Serve runs the front on conn, the Output that it was made with, until ctx ends
// or the socket fails. Then it closes conn. Stop the router first, so that the
// clients are told.
func (f *Front) Serve(ctx context.Context, conn udpio.Conn) error {
	ctx, cancel := context.WithCancel(ctx)
	s := &server{front: f, timer: time.NewTimer(time.Hour)}
	defer s.workers.Wait()
	defer cancel()
	s.workers.Go(func() {
		s.flushWhenDue(ctx)
		_ = conn.Close() // ends the read below; nothing is left to report
	})
	for {
		datagrams, err := conn.Read()
		if errors.Is(err, net.ErrClosed) {
			return nil
		} else if err != nil {
			return err
		}
		s.mu.Lock()
		f.Handle(datagrams)
		s.startAdmissions(ctx)
		s.flush()
		s.mu.Unlock()
	}
}

func (s *server) flushWhenDue(ctx context.Context) {
	defer s.timer.Stop()
	for stopped := false; !stopped; {
		select {
		case <-s.timer.C:
		case <-s.front.Woken():
		case <-ctx.Done():
			stopped = true
		}
		s.mu.Lock()
		s.armed = time.Time{}
		s.flush()
		s.mu.Unlock()
	}
}

func (s *server) flush() {
	if due := s.front.Flush(); !due.IsZero() && (s.armed.IsZero() || due.Before(s.armed)) {
		s.armed = due
		s.timer.Reset(time.Until(due))
	}
}

func (s *server) startAdmissions(ctx context.Context) {
	f := s.front
	for _, a := range f.admissions.fresh {
		hello := a.first.hello
		s.workers.Go(func() {
			wait, cancel := context.WithTimeout(ctx, admissionTimeout)
			defer cancel()
			err := f.router.Admit(wait, &hello)
			s.mu.Lock()
			defer s.mu.Unlock()
			if ctx.Err() == nil {
				a.first.hello = hello
				f.admitted(a, err)
				s.flush()
			}
		})
	}
	f.admissions.fresh = nil
}
