package endpoint

import (
	"cmp"
	"container/list"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pipit-iot/pipit/internal/ring"
	"github.com/pipit-iot/pipit/internal/topic"
	"github.com/pipit-iot/pipit/internal/transport/link"
	"github.com/pipit-iot/pipit/wire"
)

const (
	longestPath  = 1024
	listedTopics = 1 << 20
)

// Topic is an entry of the broker's table.
type Topic struct {
	ID     uint64
	Name   string
	Status string
}

// request is a record that the broker answers with a REPLY, in order.
type request struct {
	kind   wire.RecordType
	flags  wire.Flags
	text   string
	call   *Call     // nil if the endpoint itself asks
	topic  *outTopic // waits for the id
	listed []Topic
}

type requests struct {
	unsent list.List // of request; any of them can be withdrawn
	sent   ring.Ring[request]

	filters    map[string]subscription
	subscribed uint64
}

// subscription is one that a new session repeats, in the same order.
type subscription struct {
	order uint64
	flags wire.Flags
}

func (q *requests) open() int { return q.sent.Len() + q.unsent.Len() }

func (q *requests) add(r request) {
	if element := q.unsent.PushBack(r); r.call != nil {
		r.call.unsent = element
	}
}

// takeAll removes all open requests, and returns them with the oldest first.
func (q *requests) takeAll() (open []request) {
	for q.sent.Len() > 0 {
		open = append(open, q.sent.Pop())
	}
	for q.unsent.Len() > 0 {
		open = append(open, q.unsent.Remove(q.unsent.Front()).(request))
	}
	return open
}

func checkPath(path string, check func(string) error) error {
	if len(path) > longestPath {
		return fmt.Errorf("%w: it has %d bytes, and the limit is %d", ErrInvalidTopic, len(path), longestPath)
	}
	return check(path)
}

// Request queues a CREATE, SUBSCRIBE, UNSUBSCRIBE or LIST for each text, or none.
// Each waiting request has a waiting caller, which is their bound.
func (e *Endpoint) Request(kind wire.RecordType, texts ...string) ([]*Call, error) {
	check := topic.CheckFilter
	if kind == wire.RecordCreate {
		check = topic.CheckName
	}
	return e.request(kind, check, texts, func(string) wire.Flags { return 0 })
}

// SubscribeWith is a Request to subscribe with flags, in which a filter
// $share/GROUP/FILTER joins that group.
func (e *Endpoint) SubscribeWith(flags wire.Flags, filters ...string) ([]*Call, error) {
	check := func(filter string) error { return CheckSubscription(filter, flags&wire.FlagNoLocal != 0) }
	return e.request(wire.RecordSubscribe, check, filters, func(filter string) wire.Flags {
		if strings.HasPrefix(filter, topic.SharePrefix) {
			return flags | wire.FlagGroup
		}
		return flags
	})
}

// CheckSubscription reports what Subscribe would refuse in a filter.
func CheckSubscription(filter string, noLocal bool) error {
	if err := topic.CheckFilter(filter); err != nil || !strings.HasPrefix(filter, topic.SharePrefix) {
		return err
	}
	if _, _, ok := topic.SplitShared(filter); !ok {
		return fmt.Errorf("%w %.80q: want %sGROUP/FILTER, with no wildcard in GROUP", ErrInvalidTopic, filter, topic.SharePrefix)
	}
	if noLocal {
		return fmt.Errorf("%w %.80q: a group cannot be no-local, as any member may get any message", ErrInvalidTopic, filter)
	}
	return nil
}

func (e *Endpoint) request(kind wire.RecordType, check func(string) error, texts []string, flags func(string) wire.Flags) ([]*Call, error) {
	for _, text := range texts {
		if err := cmp.Or(e.usable(), checkPath(text, check)); err != nil {
			return nil, err
		}
	}
	calls := make([]*Call, len(texts))
	for i, text := range texts {
		calls[i] = NewCall()
		e.requests.add(request{kind: kind, flags: flags(text), text: text, call: calls[i]})
	}
	return calls, nil
}

// fillRequests reports whether all of them have gone.
func (e *Endpoint) fillRequests(p *link.Packer) bool {
	q := &e.requests
	for next := q.unsent.Front(); next != nil; next = q.unsent.Front() {
		r := next.Value.(request)
		if err := e.require(subscriptionNeeds(r.flags)); err != nil {
			q.unsent.Remove(next)
			e.noteRefusal(r, err)
			continue
		}
		record := wire.Record{Type: r.kind, Flags: r.flags, Body: []byte(r.text)}
		if r.kind == wire.RecordSubscribe && e.session.lossy {
			record.Flags |= wire.FlagLossy
		}
		if !p.Add(record) {
			return false
		}
		q.unsent.Remove(next)
		q.sent.Push(r)
	}
	return true
}

func (e *Endpoint) noteListed(r wire.Record) error {
	q := &e.requests
	if q.sent.Len() == 0 || len(q.sent.At(0).listed) == listedTopics {
		return errors.New("more topics were listed than asked for")
	}
	oldest := q.sent.At(0)
	oldest.listed = append(oldest.listed, Topic{ID: r.Topic, Name: string(r.Body)})
	return nil
}

func (e *Endpoint) noteReply(reply wire.Record) error {
	q := &e.requests
	status, err := wire.ParseStatus(reply.Body)
	if err != nil || q.sent.Len() == 0 {
		return errors.New("a REPLY is empty, or answers nothing")
	}
	r := q.sent.Pop()
	if status.Reason != wire.ReasonOK {
		e.noteRefusal(r, refusal(status))
		return nil
	}
	switch r.kind {
	case wire.RecordCreate:
		e.session.createdBytes += len(r.text) + topicOverhead
		r.listed = []Topic{{reply.Topic, r.text, status.Text}}
		if r.topic != nil {
			r.topic.id = reply.Topic
		}
	case wire.RecordSubscribe:
		q.subscribed++
		q.filters[r.text] = subscription{cmp.Or(q.filters[r.text].order, q.subscribed), r.flags}
	case wire.RecordUnsubscribe:
		delete(q.filters, r.text)
	}
	if r.call != nil {
		r.call.Topics = r.listed
		r.call.finish(nil)
	}
	return nil
}

func (e *Endpoint) noteRefusal(r request, err error) {
	switch o := &e.outbox; {
	case r.call != nil:
		r.call.finish(err)
	case r.topic != nil:
		// The messages that wait fail. Later ones ask again, as rights may change.
		r.topic.err, o.lastTopic = err, nil
		delete(o.topics, r.text)
		if errors.Is(err, ErrLimit) {
			e.session.createdBytes = heldBytes // what this client holds may be the cause
		}
	default:
		// Going on would pass for being subscribed.
		e.End(fmt.Errorf("subscribing again to %q: %w", r.text, err))
	}
}

// restart prepares to ask a new session all that the last one did not answer.
func (q *requests) restart(subscribeAgain bool) {
	open := q.takeAll()
	// A persistent session is present even if it ended while its filters were on their way.
	if subscribeAgain || len(open) > 0 && open[0].call == nil && open[0].topic == nil {
		inOrder := func(a, b string) int { return cmp.Compare(q.filters[a].order, q.filters[b].order) }
		for _, filter := range slices.SortedFunc(maps.Keys(q.filters), inOrder) {
			q.add(request{kind: wire.RecordSubscribe, flags: q.filters[filter].flags, text: filter})
		}
	}
	for _, r := range open {
		if r.call != nil && !r.call.withdrawn {
			r.listed = nil
			q.add(r)
		}
	}
}

func (q *requests) failAll(err error) {
	for _, r := range q.takeAll() {
		if r.call != nil {
			r.call.finish(err)
		}
	}
}
