// Package native is the front for Pipit's native protocol. A Front is passive: it
// is handed datagrams and asked to flush, so a simulation can drive it. Serve
// drives one from a socket, with no goroutine or timer for any session.
package native

import (
	"cmp"
	"context"
	"crypto/rand"
	"io"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/front/timers"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/ring"
	"github.com/pipit-iot/pipit/internal/transport/link"
	"github.com/pipit-iot/pipit/internal/transport/udpio"
	"github.com/pipit-iot/pipit/wire"
)

// lentBuffers bounds the packets in all sessions' windows together: 40 MB, or an
// eighth of the memory limit if that is less.
func lentBuffers(memory int64) int { return int(min(32<<10, memory/8/wire.MaxPacket)) }

// Config sets up a Front. Only Router is required.
type Config struct {
	Router *route.Router
	Logger *slog.Logger
	// Name is the front's name in the log, "native" by default.
	Name string
	// MaxPacket leaves room for an encrypting layer.
	MaxPacket int
	// Tunnels is set if each path is an encrypted association.
	Tunnels Tunnels
	// Certify, which needs Tunnels, makes a client's certificates its login, or refuses them.
	Certify func(chain [][]byte, login *route.Login) error
	// OnRTT is told a session's smoothed round-trip time, now and then.
	OnRTT func(time.Duration)
	// Now and Random replace the clock and crypto/rand in a simulation.
	Now    func() time.Time
	Random io.Reader
}

// Output is where a front's datagrams go.
type Output interface {
	Write(*udpio.Batch) error
	// Capacity is how many datagrams the way in holds, which bounds a window.
	Capacity() int
}

// Counters may be read while the front runs.
type Counters struct {
	Received, Sent, Resent, Malformed atomic.Uint64 // packets
}

// Front holds the native sessions of one socket. Apart from its Counters, it is
// not safe for concurrent use.
type Front struct {
	Counters Counters

	config  Config
	router  *route.Router
	limits  route.Limits
	log     *slog.Logger
	out     Output
	batch   udpio.Batch
	started time.Time
	now     time.Time
	cookies cookieSigner
	buffers *link.Buffers

	byID       map[uint32]*session
	byStream   map[streamKey]*session
	ended      *endedSessions
	admissions map[streamKey]*admission
	queue      *timers.Queue

	announced, listed int                    // topics that all sessions together remember, or still have to list
	lists             ring.Ring[listRequest] // the first is running
	logins            int                    // admissions that are in Admit
	run               []route.Publication
}

// New returns a front that sends through out.
func New(config Config, out Output) *Front {
	config.Name = cmp.Or(config.Name, "native")
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	config.Random = cmp.Or(config.Random, rand.Reader)
	if config.Now == nil {
		config.Now = time.Now
	}
	now := config.Now()
	f := &Front{
		config:     config,
		router:     config.Router,
		limits:     config.Router.Limits(),
		log:        config.Logger,
		out:        out,
		started:    now,
		now:        now,
		queue:      timers.New(now),
		admissions: map[streamKey]*admission{},
		buffers:    link.NewBuffers(lentBuffers(config.Router.Limits().Memory)),
		byID:       map[uint32]*session{},
		byStream:   map[streamKey]*session{},
	}
	f.ended = newEndedSessions(f.queue, f.limits)
	f.cookies = newCookieSigner(f.random(make([]byte, 32)))
	return f
}

// Serve runs the front on conn, the Output that it was made with, until ctx ends
// or the socket fails. Then it closes conn. Stop the router first, so that the
// clients are told.
func (f *Front) Serve(ctx context.Context, conn udpio.Conn) error { return f.queue.Serve(ctx, conn, f) }

// Woken holds a signal when a Flush is due for another reason than its deadline.
func (f *Front) Woken() <-chan struct{} { return f.queue.Woken() }

func (f *Front) uptime() time.Duration { return f.now.Sub(f.started) }

func (f *Front) random(b []byte) []byte {
	if _, err := io.ReadFull(f.config.Random, b); err != nil {
		panic(err) // crypto/rand never fails
	}
	return b
}

// Handle takes datagrams from the socket. Call Flush afterwards.
func (f *Front) Handle(datagrams []udpio.Datagram) {
	f.queue.BeginTurn()
	f.now = f.config.Now()
	f.Counters.Received.Add(uint64(len(datagrams)))
	for _, d := range datagrams {
		p, err := wire.ParsePacket(d.Data)
		if err == nil {
			err = f.handle(d.Path, p)
		}
		if err != nil {
			f.noteMalformed(d.Path, err)
		}
	}
}

func (f *Front) handle(from udpio.Path, p wire.Packet) error {
	switch p.Type {
	case wire.TypeHello:
		return f.handleHello(from, p)
	case wire.TypeRetry, wire.TypeWelcome, wire.TypeReset:
		return errNotFromClient
	}
	switch s := f.byID[p.Session]; {
	case s == nil:
		f.answerUnknown(from, p)
	case s.path.Remote != from.Remote, f.config.Tunnels != nil && s.path != from: // tunnels can share an address
		f.retry(from, p)
	default:
		return s.handle(p)
	}
	return nil
}

// noteMalformed logs ever more rarely, so that junk cannot fill a disk.
func (f *Front) noteMalformed(from udpio.Path, err error) {
	if count := f.Counters.Malformed.Add(1); count&(count-1) == 0 {
		f.log.Warn("dropped a datagram", "from", from.Remote, "error", err, "so_far", count)
	}
}

// Flush serves some of the sessions that have news or are due, and sends their
// packets. It returns when it is due again if nothing happens, or zero.
func (f *Front) Flush() (deadline time.Time) {
	f.now = f.config.Now()
	defer f.write()
	return f.queue.Run(f.now)
}

func (f *Front) send(to udpio.Path, packet []byte) {
	if f.batch.Add(to, packet); f.batch.Full() {
		f.write()
		f.now = f.config.Now()
	}
}

func (f *Front) write() {
	if n := f.batch.Len(); n > 0 {
		f.Counters.Sent.Add(uint64(n))
		// It fails only when the socket is closed, which its reader reports.
		_ = f.out.Write(&f.batch)
		f.batch.Reset()
	}
}
