package stream

import (
	"container/list"
	"context"
	"crypto/rand"
	"log/slog"
	"net"
	"net/netip"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/front/stream/websocket"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

// Conn is one client's connection, as its Session sees it.
type Conn struct {
	server    *server
	socket    socket
	place     *list.Element // in the server's lists, under its lock
	position  *position     // in the order of accepting, until its first frames are handled
	pacing    pacing
	aborted   atomic.Pointer[route.Refusal]
	scheduled atomic.Bool // work is about to run, or may never run again
	startWork func()      // c.work, bound once so that a wake allocates nothing

	mu      sync.Mutex
	changed sync.Cond         // what the reading goroutine waits on when it may not read
	framer  *websocket.Framer // nil unless it is a WebSocket
	session Session
	route   *route.Conn
	ended   *route.Refusal
	logged  bool // the refusal of its login is in the log already
	input
	output
	timeouts
}

func newConn(s *server, stream net.Conn) *Conn {
	c := &Conn{server: s}
	c.socket.open(stream)
	s.accepted++
	c.position = s.order.join(queueKey{remote: c.remote()}, s.accepted, &c.socket)
	c.changed.L, c.startWork = &c.mu, c.work
	c.session = s.Front.Open(c)
	return c
}

// Connect checks the client's login and opens its connection to the router. From
// then on the client is dropped after keepAlive in silence, unless that is 0.
func (c *Conn) Connect(hello *route.Hello, keepAlive time.Duration) (*route.Conn, error) {
	router := c.server.Router
	hello.Front, hello.Login.Remote = c.server.Front.Name, c.remote()
	if err := c.certify(&hello.Login); err != nil {
		c.logged = true
		return nil, err
	}
	if !c.server.Front.Nameless {
		c.awaitTurn(hello.Name)
	}
	c.pacing.lease = c.server.takeSlot()
	var err error
	if router.MustAdmit(hello) {
		ctx, cancel := context.WithTimeout(c.server.ctx, c.server.ConnectTimeout)
		defer cancel()
		c.server.releaseSlot(c.pacing.lease)
		err = router.Admit(ctx, hello)
		c.pacing.lease = c.server.takeSlot()
	}
	if err == nil {
		c.heardAt, c.keepAlive = time.Now(), keepAlive
		c.route, err = router.Connect(c.heardAt, hello, c)
	}
	c.logged, c.pacing.connected = err != nil, time.Since(c.server.started)
	c.pacing.steps.Store(pacedSteps)
	return c.route, err
}

// Route returns the connection to the router, or nil before Connect.
func (c *Conn) Route() *route.Conn { return c.route }

// Limits returns the router's limits.
func (c *Conn) Limits() route.Limits { return c.server.Router.Limits() }

// Log writes a line about this connection.
func (c *Conn) Log(level slog.Level, message, detail string) {
	c.server.Logger.Log(c.server.ctx, level, message, "front", c.server.Front.Name, "from", c.remote(), "detail", detail)
}

func (c *Conn) logRefusal(why *route.Refusal) {
	level := slog.LevelWarn
	if why.Reason == route.Shutdown || why.Detail == hungUp {
		level = slog.LevelDebug // as health checks and port scans do
	} else if c.server.OnRefusal != nil {
		c.server.OnRefusal(why.Reason)
	}
	c.server.Logger.Log(c.server.ctx, level, "turned away",
		"front", c.server.Front.Name, "from", c.remote(), "reason", why.Reason.String(), "detail", why.Detail)
}

func (c *Conn) remote() netip.Addr {
	address, _ := c.socket.RemoteAddr().(*net.TCPAddr)
	return address.AddrPort().Addr().Unmap()
}

// Wake is for the router, which calls it under its lock.
func (c *Conn) Wake() {
	if c.scheduled.CompareAndSwap(false, true) {
		go c.startWork()
	}
}

// abort ends the connection from outside, without waiting for it.
func (c *Conn) abort(why *route.Refusal) {
	c.aborted.CompareAndSwap(nil, why)
	c.Wake()
}

// serve is the reading goroutine, which owns the connection.
func (c *Conn) serve() {
	c.mu.Lock()
	if c.ended == nil {
		c.open(time.Now())
		c.server.releaseSlot(c.pacing.lease)
	}
	c.upgrade()
	for c.ended == nil {
		if !c.wantsInput() {
			c.changed.Wait()
			continue
		}
		c.mu.Unlock()
		chunk, err := c.socket.read()
		if c.server.Front.Nameless && c.position != nil && !c.position.key.named && chunk.len() > 0 {
			c.awaitTurn("")
		}
		c.pacing.lease = c.slotIfNew()
		c.mu.Lock()
		now := time.Now()
		c.arrive(now, chunk.bytes(), err)
		chunk.release()
		c.advance(now)
		if c.position != nil && c.position.key.named {
			c.passTurn()
		}
		c.writeAtOnce(now)
		c.server.releaseSlot(c.pacing.lease)
	}
	c.endTurn()
	c.finish()
	orderly := c.wrote && !c.broken && c.readErr == nil
	farewell := c.farewell()
	c.mu.Unlock()
	c.socket.close(c.server.ctx, orderly, farewell)
}

func (c *Conn) open(now time.Time) {
	if !c.server.Front.Nameless {
		c.setTimer(c.server.ConnectTimeout)
		return
	}
	// The name ties its lines in the log together. It is random so that nobody takes it over.
	name := c.server.Front.Name + "-" + rand.Text()[:12]
	if _, err := c.Connect(&route.Hello{Name: name}, 0); err != nil {
		c.end(now, route.AsRefusal(err, route.Denied))
	}
}

// work acts on the router's news, and makes the writes that may have to wait.
func (c *Conn) work() {
	// Publishers that are ready to run go first, so that their messages share a write.
	runtime.Gosched()
	lease := c.slotIfNew()
	defer c.server.releaseSlot(lease)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.scheduled.Store(false)
	if c.flow == Empty {
		c.flow = More
	}
	now := time.Now()
	c.advance(now)
	c.changed.Signal()
	c.writeAll(now)
	c.changed.Signal()
}

// end closes the connection to the router, and gives the replies that are still
// owed a moment to settle and go out.
func (c *Conn) end(now time.Time, why *route.Refusal) {
	if c.ended != nil {
		return
	}
	c.ended = why
	if c.route != nil {
		c.route.Close(now, why)
	} else if !c.logged {
		c.logRefusal(why)
	}
	c.socket.interrupt()
	c.setTimer(linger)
	c.changed.Signal()
}

// finish waits for the last replies and for the other goroutine, which is never
// started again.
func (c *Conn) finish() {
	if c.owesOutput() {
		c.Wake()
	}
	for c.writing || c.owesOutput() && !c.lingered || !c.scheduled.CompareAndSwap(false, true) {
		c.changed.Wait()
	}
	c.timer.Stop()
	c.in.release()
	c.account()
	c.out.release()
	c.replies.release()
}
