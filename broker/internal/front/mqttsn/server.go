package mqttsn

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/transport/udpio"
)

// Server drives the gateway from a socket and the clock, with two goroutines
// however many clients there are.
type Server struct {
	conn       udpio.Conn
	timer      *time.Timer
	admissions sync.WaitGroup

	mu      sync.Mutex
	gateway *gateway
	armed   time.Time
}

// New returns a front for a listening socket, which reads datagrams of any size.
func New(router *route.Router, conn udpio.Conn, config Config, log *slog.Logger) (*Server, error) {
	g, err := newGateway(router, config, log)
	if err != nil {
		return nil, err
	}
	return &Server{conn: conn, gateway: g}, nil
}

// Serve runs the front until ctx ends or the socket fails, and closes the
// socket. Stop the router first, so that the clients are told.
func (s *Server) Serve(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	s.timer = time.NewTimer(time.Hour)
	var timing sync.WaitGroup
	defer s.admissions.Wait()
	defer timing.Wait()
	defer cancel()
	timing.Go(func() {
		s.keepTime(ctx)
		_ = s.conn.Close() // ends the read below; nothing is left to report
	})
	for {
		datagrams, err := s.conn.Read()
		if errors.Is(err, net.ErrClosed) {
			return nil
		} else if err != nil {
			return err
		}
		s.turn(datagrams)
		s.startAdmissions(ctx)
	}
}

func (s *Server) startAdmissions(ctx context.Context) {
	s.mu.Lock()
	defer s.mu.Unlock()
	g := s.gateway
	for _, a := range g.fresh {
		s.admissions.Go(func() {
			if err := g.router.Admit(ctx, a.handshake.hello); ctx.Err() == nil {
				s.mu.Lock()
				g.admitted(time.Now(), a, err)
				s.mu.Unlock()
				s.turn(nil)
			}
		})
	}
	g.fresh = nil
}

func (s *Server) keepTime(ctx context.Context) {
	defer s.timer.Stop()
	for ctx.Err() == nil {
		select {
		case <-s.timer.C:
		case <-s.gateway.agenda.news:
		case <-ctx.Done():
		}
		s.turn(nil)
	}
	s.turn(nil) // for news that came between the last turn and the end
}

// turn hands the gateway its datagrams, and sends all that is due.
func (s *Server) turn(datagrams []udpio.Datagram) {
	s.mu.Lock()
	defer s.mu.Unlock()
	g, now := s.gateway, time.Now()
	for _, d := range datagrams {
		if g.receive(now, d); g.out.Full() {
			s.write()
		}
	}
	for more := true; more; {
		g.advance(now)
		more = g.out.Full()
		s.write()
	}
	if due := g.deadline(); !due.IsZero() && (s.armed.IsZero() || reached(now, s.armed) || due.Before(s.armed)) {
		s.armed = due
		s.timer.Reset(time.Until(due))
	}
}

func (s *Server) write() {
	_ = s.conn.Write(&s.gateway.out) // fails only once it is closed, which Serve learns from Read
}
