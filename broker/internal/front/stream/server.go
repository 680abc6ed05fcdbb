package stream

import (
	"cmp"
	"container/list"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"runtime"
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
	started     time.Time
	accepted    uint64
	order       acceptOrder
	slots       chan struct{}

	mu          sync.Mutex
	pending     list.List // connections with no whole frame yet, oldest first
	established list.List
}

// Serve serves the listener's clients until ctx ends. Then it closes the listener
// and every connection, and waits for them.
func Serve(ctx context.Context, listener net.Listener, config Config) error {
	limits := config.Router.Limits()
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	config.Connections = cmp.Or(config.Connections, limits.Sessions+spareConnections)
	config.ConnectTimeout = cmp.Or(config.ConnectTimeout, defaultConnectTimeout)
	ctx, cancel := context.WithCancel(ctx)
	s := &server{Config: config, ctx: ctx, started: time.Now(), inputBudget: limits.Memory / inputShare, slots: make(chan struct{}, connectSlots)}
	s.order.queues = map[queueKey][]*position{}
	s.running.Go(func() {
		<-ctx.Done()
		listener.Close()
	})
	err := s.accept(listener)
	cancel()
	s.abortAll(route.Refuse(route.Shutdown, "the broker is stopping"))
	s.running.Wait()
	return err
}

func (s *server) accept(listener net.Listener) error {
	for {
		stream, err := listener.Accept()
		switch {
		case err == nil:
			s.releaseSlot(s.takeSlot()) // the rest of a crowd waits in the kernel
			if s.admit(stream); s.accepted%acceptRun == 0 {
				runtime.Gosched()
			}
		case s.ctx.Err() != nil:
			return nil
		case errors.Is(err, net.ErrClosed):
			return fmt.Errorf("the %s listener on %s: %w", s.Front.Name, listener.Addr(), err)
		default:
			// Most likely the process is out of file descriptors.
			s.Logger.Warn("cannot accept a connection", "front", s.Front.Name, "error", err)
			s.mu.Lock()
			s.evictPending()
			s.mu.Unlock()
			time.Sleep(acceptPause)
		}
	}
}

func (s *server) admit(stream net.Conn) {
	c := newConn(s, stream)
	if !s.register(c) {
		c.logRefusal(route.Refuse(route.Limit, "the listener has reached its limit of %d connections", s.Connections))
		c.endTurn()
		stream.Close()
		return
	}
	s.running.Go(func() {
		c.serve()
		s.mu.Lock()
		defer s.mu.Unlock()
		s.pending.Remove(c.place)
		s.established.Remove(c.place)
	})
}

func (s *server) register(c *Conn) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.pending.Len()+s.established.Len() >= s.Connections && !s.evictPending() {
		return false
	}
	c.place = s.pending.PushBack(c)
	return true
}

// evictPending drops whoever has been silent longest, so that a flood of idle
// connections cannot lock out a client that greets promptly.
func (s *server) evictPending() bool {
	oldest := s.pending.Front()
	if oldest != nil {
		s.pending.Remove(oldest).(*Conn).abort(route.Refuse(route.Limit, "it had sent no greeting, and a newer connection needed its place"))
	}
	return oldest != nil
}

func (s *server) establish(c *Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pending.Remove(c.place)
	c.place = s.established.PushBack(c)
}

func (s *server) abortAll(why *route.Refusal) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, conns := range []*list.List{&s.pending, &s.established} {
		for e := conns.Front(); e != nil; e = e.Next() {
			e.Value.(*Conn).abort(why)
		}
	}
}

func (s *server) overBudget() bool { return s.input.Load() > s.inputBudget }

// mayKeep reports whether the budget lets a connection keep so much of an unfinished frame.
func (s *server) mayKeep(size int) bool { return size <= smallFrame || !s.overBudget() }

func (s *server) checkGreeting(size int) error {
	if s.mayKeep(size) {
		return nil
	}
	return route.Refuse(route.Limit, "unfinished greetings have reached their limit of %d bytes", s.inputBudget)
}
