// Package stream owns what the fronts on byte streams share: accepting and capping
// connections, buffers, back-pressure, timeouts, and holding each reply until what
// it promises is on disk. It knows no protocol's frames.
//
// A connection has one goroutine, which reads. A second is started when the router
// has news or a write must wait, and ends with its work. So reading never waits
// for writing, and an idle connection holds no buffer.
package stream

import (
	"log/slog"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/front/stream/websocket"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

const (
	defaultConnectTimeout = 10 * time.Second
	// spareConnections lets a full broker still hear a takeover, and say why it
	// refuses the others.
	spareConnections = 1024
)

// Config sets up Serve.
type Config struct {
	Router *route.Router
	Front  Front
	Logger *slog.Logger
	// WebSocket, if set, has each client upgrade before it greets.
	WebSocket *websocket.Config
	// Certify, if set, makes the certificates that a client has shown under TLS its
	// login, or refuses them. It logs and counts that itself.
	Certify func(chain [][]byte, login *route.Login) error
	// Connections caps the listener's open connections. The default is a little
	// over the router's limit of sessions.
	Connections int
	// ConnectTimeout is how long a client has for its first frame. The default is 10s.
	ConnectTimeout time.Duration
	// OnRefusal, if set, hears of each client that is turned away before the router
	// has seen it, and so could count it.
	OnRefusal func(route.Reason)
}

// Front is a protocol on a byte stream.
type Front struct {
	Name string
	// Nameless says that the protocol has no frame to connect with. Its clients
	// are connected at once, anonymously. They may stay silent, so the time for
	// the first frame runs from its first byte, and they leave by hanging up.
	Nameless bool
	// Open returns the session of a new connection.
	Open func(*Conn) Session
}

// Session is a protocol's side of one connection. Its methods are called one at a
// time, and only they may use the Conn.
type Session interface {
	// Receive handles one or more frames from the start of data, which it must
	// not keep, and returns how many bytes they took up. If the first is not whole
	// it uses none, and need is that frame's size if it is known. After
	// route.ErrBusy the rest is offered again; any other error ends the connection.
	Receive(now time.Time, data []byte) (used, need int, err error)
	// Send appends waiting messages to out, until it is about BatchSize long.
	Send(now time.Time, out []byte) ([]byte, Flow)
	// Farewell returns the last frame, if the protocol has one to say why the connection
	// ends. Replies that never settled are dropped before it, and unanswered says
	// that the one given to ReplyFirst is among them.
	Farewell(why *route.Refusal, unanswered bool) []byte
}

// Overtaker is a Session with frames that must not wait behind a message that is
// held back, because they may be what makes room for it.
type Overtaker interface {
	// Overtake returns the size of the frame at the start of data, or 0 to look no
	// further, and whether it has handled that frame.
	Overtake(now time.Time, data []byte) (size int, handled bool)
}

// Flow says why Send stopped.
type Flow uint8

// The flows.
const (
	More    Flow = iota // the batch is full
	Within              // the batch is full in mid-frame, so no reply may follow it
	Waiting             // the client must acknowledge something first
	Empty               // the router has nothing more, and will say when it has
)
