// Package bench loads a broker, checks that every message arrives once and in
// order, and measures rate and latency. It reaches the broker through a Dialer,
// so that brokers of any protocol get the same load and the same checks.
package bench

import (
	"context"
	"fmt"
	"math"
	"time"

	"github.com/pipit-iot/pipit/internal/topic"
)

// Role is what a connection is for.
type Role int

// A Bystander stays connected and is sent nothing.
const (
	Publisher Role = iota
	Subscriber
	Bystander
)

// Dialer opens one session. It is called from several goroutines at once.
type Dialer func(ctx context.Context, role Role) (Conn, error)

// Conn is a session with a broker. Topics and filters are written as in MQTT.
type Conn interface {
	// Publish sends without waiting for an acknowledgement, and does not keep payload.
	Publish(ctx context.Context, topic string, payload []byte) error
	// Flush returns once the broker has all that was published.
	Flush(ctx context.Context) error
	// Subscribe is called at most once. From then on, handle gets each payload in order.
	Subscribe(ctx context.Context, filters []string, handle func(payload []byte)) error
	// Close also reports whatever ended the session early.
	Close() error
}

// Load is the traffic to make. Every subscriber gets every message.
type Load struct {
	Publishers, Subscribers int
	Messages                int     // from each publisher
	Size                    int     // of each payload
	Rate                    float64 // messages a second from each publisher; 0 is as fast as possible
	Confirm                 bool    // wait for each message's acknowledgement before sending the next
	Prefix                  string  // of all topics
	Topics                  int     // that each publisher goes round
	Filters                 int     // wildcard subscriptions that match nothing
	Idle                    int     // sessions that only stay connected
	// Timeout is how long a trial may make no progress.
	Timeout time.Duration
}

// DefaultLoad is one publisher sending small messages to one subscriber.
func DefaultLoad() Load {
	return Load{Publishers: 1, Subscribers: 1, Messages: 100_000, Size: 32, Prefix: "bench", Topics: 1, Timeout: 10 * time.Second}
}

// Validate names the first value that is out of range.
func (l Load) Validate() error {
	const maxPairs = 1_000_000
	for _, v := range []struct {
		name               string
		value, least, most int
	}{
		{"publishers", l.Publishers, 1, 10_000},
		{"subscribers", l.Subscribers, 1, 10_000},
		{"messages", l.Messages, 1, 1_000_000_000},
		{"size", l.Size, headerSize, 256 << 20},
		{"topics", l.Topics, 1, 1_000_000},
		{"filters", l.Filters, 0, 1_000_000},
		{"idle", l.Idle, 0, 100_000},
	} {
		if v.value < v.least || v.value > v.most {
			return fmt.Errorf("%s is %d: want %d to %d", v.name, v.value, v.least, v.most)
		}
	}
	if err := topic.CheckName(l.Prefix); err != nil {
		return fmt.Errorf("prefix: %w", err)
	}
	switch {
	case l.Publishers*l.Subscribers > maxPairs:
		return fmt.Errorf("publishers times subscribers is over %d: use fewer", maxPairs)
	case math.IsNaN(l.Rate) || l.Rate != 0 && l.Rate < 0.001:
		return fmt.Errorf("rate is %v: want messages a second from 0.001, or 0 for as fast as possible", l.Rate)
	case l.Timeout <= 0:
		return fmt.Errorf("timeout is %v: want a duration above zero", l.Timeout)
	}
	return nil
}

// interval is the time between one publisher's messages.
func (l Load) interval() time.Duration {
	if l.Rate == 0 {
		return 0
	}
	return time.Duration(float64(time.Second) / l.Rate)
}

// Result is what the subscribers saw, all together.
type Result struct {
	Delivered int64 // not counting repeats
	// Lost messages were published and never arrived.
	Lost, Repeated, OutOfOrder, Damaged int64
	// Elapsed runs from the first publish to the last delivery.
	Elapsed time.Duration
	// Latency is from publisher to subscriber.
	P50, P99, Max time.Duration
}

// Rate is in deliveries a second.
func (r Result) Rate() float64 { return float64(r.Delivered) / max(r.Elapsed, 1).Seconds() }

func (r Result) check() error {
	if r.Lost+r.Repeated+r.OutOfOrder+r.Damaged == 0 {
		return nil
	}
	return fmt.Errorf("not every message arrived once and in order: %d lost, %d repeated, %d out of order, %d damaged",
		r.Lost, r.Repeated, r.OutOfOrder, r.Damaged)
}
