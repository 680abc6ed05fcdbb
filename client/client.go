// Package client publishes and subscribes over Pipit's native protocol.
//
// A Client connects in the background and stays connected: it resends what is
// lost, follows its own address when that changes, and after a broker's restart
// reconnects and subscribes again. Its methods are safe for concurrent use.
//
// Each publisher's messages arrive once and in order. Only if the broker crashes
// can a message that it had not yet acknowledged arrive twice, and between two
// persistent clients of a broker with a data folder not even then.
package client

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/endpoint"
	"github.com/pipit-iot/pipit/internal/transport/udpio"
)

// Close waits for the broker this long, plus a few round trips.
const closeTimeout = time.Second

// Client is a session with a broker, and the sessions that replace it.
type Client struct {
	config Config
	epoch  time.Time
	closed atomic.Bool
	stop   context.CancelFunc
	done   chan struct{}
	work   chan struct{} // holds a signal when the background has something to do
	events chan struct{} // the same for OnEvent
	timer  *time.Timer

	// sending is taken before mu, and held through the system call, which mu is not.
	sending sync.Mutex
	batch   udpio.Batch

	mu          sync.Mutex
	endpoint    *endpoint.Endpoint
	socket      udpio.Conn
	armed       time.Time
	clock       coarseClock
	room        condition
	reporting   bool // events are on their way to OnEvent
	progress    condition
	arrival     condition
	deadlock    condition
	receiveTurn chan struct{}
	handled     atomic.Int32  // messages that a handler has finished and the endpoint still holds
	expired     atomic.Uint64 // messages that were skipped for that
}

// New returns a client at once. It connects in the background, and keeps trying
// until it is closed; calls wait for it.
func New(config Config) (*Client, error) {
	settings, err := config.complete()
	if err != nil {
		return nil, err
	}
	settings.Random = rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64()))
	ctx, stop := context.WithCancel(context.Background())
	epoch := time.Now()
	c := &Client{
		config:      config,
		epoch:       epoch,
		stop:        stop,
		done:        make(chan struct{}),
		work:        make(chan struct{}, 1),
		events:      make(chan struct{}, 1),
		timer:       time.NewTimer(0),
		endpoint:    endpoint.New(epoch, settings),
		receiveTurn: make(chan struct{}, 1),
	}
	go c.run(ctx)
	return c, nil
}

// Dial is New, but waits until the client is connected. ctx bounds only that wait.
func Dial(ctx context.Context, config Config) (*Client, error) {
	c, err := New(config)
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	for err == nil && !c.endpoint.Stats(time.Now()).Connected {
		err = c.wait(ctx, &c.progress)
	}
	c.mu.Unlock()
	if err != nil {
		c.Abort()
		return nil, err
	}
	return c, nil
}

// Close says goodbye to the broker, which then publishes no will. It does not
// wait for queued messages: call Flush first. If there were any, the error is
// ErrUnacknowledged.
func (c *Client) Close() error {
	c.closed.Store(true)
	c.mu.Lock()
	c.settleHandled()
	unacknowledged := c.endpoint.Queued() - c.endpoint.Settled()
	timeout := closeTimeout + 8*c.endpoint.Stats(time.Now()).RTT
	c.endpoint.Close()
	c.mu.Unlock()
	signal(c.work)

	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	c.mu.Lock()
	for c.wait(ctx, &c.progress) == nil {
		continue
	}
	c.mu.Unlock()
	c.Abort()
	if unacknowledged > 0 {
		return fmt.Errorf("%w: %d messages were still queued", ErrUnacknowledged, unacknowledged)
	}
	return nil
}

// Abort ends the client with no goodbye, as a crash would. The broker publishes
// its will when the keep-alive runs out.
func (c *Client) Abort() {
	c.closed.Store(true)
	c.mu.Lock()
	c.endpoint.End(ErrClosed)
	c.mu.Unlock()
	c.stop()
	<-c.done
}

// Done is closed once the client has ended: it was closed, its name was taken
// over, an operator kicked it, or the broker does not let it in or is too old for it.
func (c *Client) Done() <-chan struct{} { return c.done }

// Err is why the client ended, or nil while it runs.
func (c *Client) Err() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.endpoint.Err()
}

// Status describes a client's link to its broker.
type Status struct {
	Connected bool
	Broker    string // the address in use, or being tried
	Name      string
	RTT       time.Duration
	// Silence is how long ago the broker was last heard, or the client was made.
	Silence time.Duration
	// Resends counts packets, Reconnects the sessions after the first, and Lost the
	// messages that were dropped for this client.
	Resends, Reconnects, Lost uint64
	// AcknowledgedBytes counts payload and properties, fragment by fragment.
	AcknowledgedBytes uint64
	// Queued counts the messages and requests that wait for the broker.
	Queued int
	// MaxMessage is the broker's limit for a payload with its properties, or 0 before the first session.
	MaxMessage int
	// Expired counts the messages that expired in this client, unsent or unhandled.
	Expired uint64
	// Extended says that the latest session's broker is new enough for Expiry and Properties.
	Extended bool
	// Window is what the latest session's broker granted: a number of packets, or AutoWindow.
	Window int
	// WindowBound is how long messages have waited for nothing but a fixed window.
	WindowBound time.Duration
	// Copies counts the early copies of packets, which AutoWindow sends on a lossy link.
	Copies uint64
}

// Status returns the figures of this moment.
func (c *Client) Status() Status {
	c.mu.Lock()
	defer c.mu.Unlock()
	status := Status(c.endpoint.Stats(time.Now()))
	status.Expired += c.expired.Load()
	return status
}
