// Package operator carries out the requests that route takes under $SYS/control/, and
// answers the connection that asked. It knows no front, and not which keeper there is.
package operator

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/codec/operation"
	"github.com/pipit-iot/pipit/internal/topic"
)

const (
	// maxRequests bounds those that have no complete answer yet, as each may hold a long list.
	maxRequests = 16
	pieceSize   = 16 << 10
	// stallTime is how long an asker may take over one piece. On a link of 10 kbit/s it needs 13s.
	stallTime = 30 * time.Second
	// Only a connection's front is woken, so an answer that waits for room looks again this often.
	roomCheck = 5 * time.Millisecond
)

// Site is all that a keeper holds: one broker's, or a cluster's. Its methods are
// route.Router's. They may block, and what they change is stored when they return.
type Site interface {
	ListSessions(ctx context.Context) ([]route.SessionInfo, error)
	Kick(ctx context.Context, name string, discard bool) (connected bool, err error)
	ClearRetained(ctx context.Context, filter string) (cleared int, err error)
}

// Operator serves the requests to one router.
type Operator struct {
	site      Site
	pieceSize int
	log       *slog.Logger
	waiting   chan job
	slots     chan struct{} // holds one for each unanswered request
}

type job struct {
	operation.Request
	conn *route.Conn
	do   func(context.Context, job) (operation.Answer, error)
}

// New has the router hand over its requests, which wait for Run.
func New(router *route.Router, site Site, log *slog.Logger) *Operator {
	o := &Operator{
		site: site, pieceSize: min(pieceSize, router.Limits().Message), log: log,
		waiting: make(chan job, maxRequests), slots: make(chan struct{}, maxRequests),
	}
	router.SetControl(o.take)
	return o
}

// take runs under the router's lock.
func (o *Operator) take(c *route.Conn, verb string, payload, _ []byte) (err error) {
	j := job{conn: c}
	switch verb {
	case operation.Clients:
		j.do = o.list
	case operation.Kick:
		j.do = o.kick
	case operation.Clear:
		j.do = o.clear
	default:
		return route.Refuse(route.InvalidTopic, "the broker knows no request %.80q", verb)
	}
	if j.Request, err = operation.ParseRequest(payload); err != nil {
		return err
	}
	if _, _, persistent := c.Identity(); persistent {
		return errors.New("a request needs a session that is not persistent, or its answer could reach a later connection")
	}
	select {
	case o.slots <- struct{}{}:
		o.waiting <- j
		return nil
	default:
		return route.Refuse(route.Limit, "the broker has reached its limit of %d unanswered requests", maxRequests)
	}
}

// Run serves until ctx ends: each connection's requests in order, and connections side
// by side, so that a slow asker holds up no other.
func (o *Operator) Run(ctx context.Context) error {
	var running sync.WaitGroup
	defer running.Wait()
	queues, finished := map[*route.Conn][]job{}, make(chan *route.Conn, maxRequests)
	start := func(j job) {
		running.Go(func() { o.serve(ctx, j); finished <- j.conn })
	}
	for {
		select {
		case <-ctx.Done():
			return nil
		case j := <-o.waiting:
			if queues[j.conn] = append(queues[j.conn], j); len(queues[j.conn]) == 1 {
				start(j)
			}
		case c := <-finished:
			<-o.slots
			if queues[c] = queues[c][1:]; len(queues[c]) > 0 {
				start(queues[c][0])
			} else {
				delete(queues, c)
			}
		}
	}
}

// serve closes a connection that does not get all of its answer, so that it waits for no more.
func (o *Operator) serve(ctx context.Context, j job) {
	answer, err := j.do(ctx, j)
	if err != nil {
		answer.Error = err.Error()
	}
	rest, err := json.Marshal(answer)
	for last := false; err == nil && !last; {
		size := min(len(rest), o.pieceSize)
		err = send(ctx, j.conn, rest[:size])
		rest, last = rest[size:], size == 0
	}
	if err != nil {
		j.conn.Close(time.Now(), route.AsRefusal(err, route.Shutdown))
	}
}

func send(ctx context.Context, c *route.Conn, piece []byte) error {
	for deadline := time.Now().Add(stallTime); time.Now().Before(deadline); {
		if err := c.Answer(time.Now(), piece); !errors.Is(err, route.ErrBusy) {
			return err
		}
		select {
		case <-time.After(roomCheck):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return route.Refuse(route.TooSlow, "it took no more of its answer for %v", stallTime)
}

func (o *Operator) list(ctx context.Context, j job) (answer operation.Answer, err error) {
	if gone := j.conn.Closed(); gone != nil {
		return answer, gone
	}
	sessions, err := o.site.ListSessions(ctx)
	answer.Sessions = make([]operation.Session, len(sessions))
	for i := range sessions {
		answer.Sessions[i] = describe(&sessions[i])
	}
	slices.SortFunc(answer.Sessions, func(a, b operation.Session) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Address, b.Address))
	})
	return answer, err
}

func describe(s *route.SessionInfo) operation.Session {
	slices.Sort(s.Filters)
	described := operation.Session{
		Name: operation.Name(s.Name), User: s.User, Connected: s.Connected, Persistent: s.Persistent,
		Protocol: s.Front, Broker: s.Broker, Away: int64(max(s.Away, 0) / time.Second),
		Filters: append([]string{}, slices.Compact(s.Filters)...), // never null
		Queued:  s.Queued, QueuedBytes: s.QueuedBytes, QueuedMore: s.QueuedMore,
	}
	if s.Connected {
		described.Address = s.Remote.String()
	}
	return described
}

func (o *Operator) kick(ctx context.Context, j job) (answer operation.Answer, err error) {
	switch own, _, _ := j.conn.Identity(); string(j.Name) {
	case "":
		err = errors.New("the request has no name")
	case own:
		err = errors.New("that is the name of the connection that asks")
	default:
		answer.Connected, err = o.site.Kick(ctx, string(j.Name), j.Discard)
	}
	o.record(j, "kick", err, slog.String("client", string(j.Name)), slog.Bool("discard", j.Discard))
	return answer, err
}

func (o *Operator) clear(ctx context.Context, j job) (answer operation.Answer, err error) {
	if err = topic.CheckFilter(j.Filter); err == nil {
		answer.Cleared, err = o.site.ClearRetained(ctx, j.Filter)
	}
	o.record(j, "clear of retained messages", err, slog.String("filter", j.Filter), slog.Int("count", answer.Cleared))
	return answer, err
}

// record logs who has asked for a change, and what came of it.
func (o *Operator) record(j job, what string, err error, details ...slog.Attr) {
	session, user, _ := j.conn.Identity()
	details = append(details, slog.String("user", user), slog.String("by", session))
	outcome := " was carried out"
	if err != nil {
		outcome, details = " failed", append(details, slog.String("error", err.Error()))
	}
	o.log.LogAttrs(context.Background(), slog.LevelWarn, "an operator's "+what+outcome, details...)
}
