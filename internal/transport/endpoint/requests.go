package endpoint

import (
	"cmp"
	"container/list"
	"errors"
	"fmt"
	"maps"
	"slices"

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
	text   string
	call   *Call     // nil if the endpoint itself asks
	topic  *outTopic // waits for the id
	listed []Topic
}

type requests struct {
	unsent list.List // of request; any of them can be withdrawn
	sent   ring.Ring[request]

	filters    map[string]uint64 // to the order of subscribing, which a new session repeats
	subscribed uint64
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
	for _, text := range texts {
		if err := cmp.Or(e.usable(), checkPath(text, check)); err != nil {
			return nil, err
		}
	}
	calls := make([]*Call, len(texts))
	for i, text := range texts {
		calls[i] = NewCall()
		e.requests.add(request{kind: kind, text: text, call: calls[i]})
	}
	return calls, nil
}

// fillRequests reports whether all of them have gone.
func (e *Endpoint) fillRequests(p *link.Packer) bool {
	q := &e.requests
	for next := q.unsent.Front(); next != nil; next = q.unsent.Front() {
		r := next.Value.(request)
		record := wire.Record{Type: r.kind, Body: []byte(r.text)}
		if r.kind == wire.RecordSubscribe && e.session.lossy {
			record.Flags = wire.FlagLossy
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
		q.filters[r.text] = cmp.Or(q.filters[r.text], q.subscribed)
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
		inOrder := func(a, b string) int { return cmp.Compare(q.filters[a], q.filters[b]) }
		for _, filter := range slices.SortedFunc(maps.Keys(q.filters), inOrder) {
			q.add(request{kind: wire.RecordSubscribe, text: filter})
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
