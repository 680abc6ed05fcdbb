package route

import (
	"context"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route/queue"
)

// Keeper holds what outlives a connection or a broker, and decides when a message
// reaches a queue. The router calls it under its lock, so it only notes what it is
// told; its own goroutines store that, between BeginCommit and EndCommit.
//
// It is handed whole values. A new field of a Message, an Entry, a Will, Options or
// a Session therefore changes no method here.
type Keeper interface {
	// Claim returns the slow step that must come before OpenSession, or nil.
	Claim(hello *Hello) func(context.Context) error
	// OpenSession returns the session that hello resumes or begins, having ended the
	// name's present connection. It sets c.Present.
	OpenSession(now Instant, hello *Hello, c *Conn) (*Session, *Refusal)
	// CloseSession takes a session that has no connection, for the reason given. It
	// keeps it for its client's return, or deletes all that is stored of it.
	CloseSession(now Instant, s *Session, why Reason, keep bool)
	// StoreWill replaces the session's stored will, or with nil deletes it. One that
	// has a Due time is for the keeper to have published then.
	StoreWill(s *Session, w *Will, keepAlive time.Duration)

	// FetchRetained reports whether the keeper has retained messages that the router
	// has not. It must then Send those, and Complete the request.
	FetchRetained(q *Request) (later bool, refusal *Refusal)
	// StoreFilter follows a subscription's taking effect, or its end.
	StoreFilter(sub *Subscription, removed bool)

	// CheckPublish returns ErrBusy or a refusal, unless p can be published.
	CheckPublish(s *Session, p *Publication, targets []Target) error
	// Publish sets a message of s on its way, and reports whether its
	// acknowledgement must wait for a commit.
	Publish(now Instant, s *Session, m *queue.Message, p *Publication, targets []Target) (wait bool)
	// Enqueue queues a message for s alone: a retained one, or the broker's own.
	// Others share it, so the keeper stores a copy.
	Enqueue(now Instant, s *Session, e queue.Entry)
	// ExpireRetained follows the expiry of a message that the keeper had the router Retain.
	ExpireRetained(name string)
	// Acknowledge pops what serial covers off the queue of a session that has a
	// Backlog, and fills the queue again.
	Acknowledge(now Instant, s *Session, serial uint64)

	// Drained reports that no accepted message has yet to reach its queues.
	Drained() bool
}

// Backlog is a keeper's own state for one session.
type Backlog interface {
	// Size is what counts against the backlog limit, the queue included.
	Size() (count int, bytes int64)
	// Behind reports that the session is owed messages that are not in its queue.
	Behind() bool
}

// KeeperStatus is what a keeper tells the router of itself.
type KeeperStatus struct {
	// Volatile says that commits outlive nothing, so no client waits for one.
	Volatile bool
	// Failure says why nothing can be stored just now, or is nil.
	Failure *Refusal
	// LogMemory is how much memory the backlogs take, and StoredRetained how many
	// bytes of retained messages there are that the router does not hold.
	LogMemory, StoredRetained int64
}
