package stream

import (
	"cmp"
	"container/list"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

const (
	acceptPause = 20 * time.Millisecond
	// inputShare of the memory limit may go to input that the router has not
	// accounted for: greetings, and what is read ahead.
	inputShare = 16
)

type server struct {
	Config
	ctx         context.Context
	running     sync.WaitGroup
	input       atomic.Int64
	inputBudget int64

	mu        sync.Mutex
	strangers list.List // connections with no whole frame yet, oldest first
	members   list.List
}

// Serve serves the listener's clients until ctx ends. Then it closes the listener
// and every connection, and waits for them.
func Serve(ctx context.Context, listener net.Listener, config Config) error {
	limits := config.Router.Limits()
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	config.Connections = cmp.Or(config.Connections, limits.Sessions+spareConnections)
	config.Greeting = cmp.Or(config.Greeting, defaultGreeting)
	ctx, cancel := context.WithCancel(ctx)
	s := &server{Config: config, ctx: ctx, inputBudget: limits.Memory / inputShare}
	s.running.Go(func() {
		<-ctx.Done()
		listener.Close()
	})
	err := s.accept(listener)
	cancel()
	s.dismissAll(route.Refuse(route.Shutdown, "the broker is stopping"))
	s.running.Wait()
	return err
}

func (s *server) accept(listener net.Listener) error {
	for {
		stream, err := listener.Accept()
		switch {
		case err == nil:
			s.admit(stream)
		case s.ctx.Err() != nil:
			return nil
		case errors.Is(err, net.ErrClosed):
			return fmt.Errorf("the %s listener on %s: %w", s.Front.Name, listener.Addr(), err)
		default:
			// Most likely the process is out of file descriptors.
			s.Logger.Warn("cannot accept a connection", "front", s.Front.Name, "error", err)
			s.mu.Lock()
			s.evictStranger()
			s.mu.Unlock()
			time.Sleep(acceptPause)
		}
	}
}

func (s *server) admit(stream net.Conn) {
	c := newConn(s, stream)
	if !s.enrol(c) {
		c.logRefusal(route.Refuse(route.Limit, "the listener has reached its limit of %d connections", s.Connections))
		stream.Close()
		return
	}
	s.running.Go(func() {
		c.serve()
		s.mu.Lock()
		defer s.mu.Unlock()
		s.strangers.Remove(c.place)
		s.members.Remove(c.place)
	})
}

func (s *server) enrol(c *Conn) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.strangers.Len()+s.members.Len() >= s.Connections && !s.evictStranger() {
		return false
	}
	c.place = s.strangers.PushBack(c)
	return true
}

// evictStranger drops whoever has been silent longest, so that a flood of idle
// connections cannot lock out a client that greets promptly.
func (s *server) evictStranger() bool {
	oldest := s.strangers.Front()
	if oldest != nil {
		s.strangers.Remove(oldest).(*Conn).dismiss(route.Refuse(route.Limit, "it had sent no greeting, and a newer connection needed its place"))
	}
	return oldest != nil
}

func (s *server) welcome(c *Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.strangers.Remove(c.place)
	c.place = s.members.PushBack(c)
}

func (s *server) dismissAll(why *route.Refusal) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, conns := range []*list.List{&s.strangers, &s.members} {
		for e := conns.Front(); e != nil; e = e.Next() {
			e.Value.(*Conn).dismiss(why)
		}
	}
}

func (s *server) overBudget() bool { return s.input.Load() > s.inputBudget }
