package endpoint

import (
	"cmp"
	"errors"
	"fmt"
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
	open    ring.Ring[request]
	sent    int
	filters []string // in the order of subscribing, which a new session repeats
	known   map[string]bool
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
		e.requests.open.Push(request{kind: kind, text: text, call: calls[i]})
	}
	return calls, nil
}

// fillRequests reports whether all of them have gone.
func (e *Endpoint) fillRequests(p *link.Packer) bool {
	q := &e.requests
	for ; q.sent < q.open.Len(); q.sent++ {
		r := q.open.At(q.sent)
		record := wire.Record{Type: r.kind, Body: []byte(r.text)}
		if r.kind == wire.RecordSubscribe && e.session.lossy {
			record.Flags = wire.FlagLossy
		}
		if !p.Add(record) {
			return false
		}
	}
	return true
}

func (e *Endpoint) noteListed(r wire.Record) error {
	q := &e.requests
	if q.sent == 0 || len(q.open.At(0).listed) == listedTopics {
		return errors.New("more topics were listed than asked for")
	}
	list := q.open.At(0)
	list.listed = append(list.listed, Topic{ID: r.Topic, Name: string(r.Body)})
	return nil
}

func (e *Endpoint) noteReply(reply wire.Record) error {
	q := &e.requests
	status, err := wire.ParseStatus(reply.Body)
	if err != nil || q.sent == 0 {
		return errors.New("a REPLY is empty, or answers nothing")
	}
	r := q.open.Pop()
	q.sent--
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
		q.remember(r.text)
	case wire.RecordUnsubscribe:
		delete(q.known, r.text)
		q.filters = slices.DeleteFunc(q.filters, func(filter string) bool { return filter == r.text })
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

func (q *requests) remember(filter string) {
	if q.known == nil {
		q.known = map[string]bool{}
	}
	if !q.known[filter] {
		q.known[filter] = true
		q.filters = append(q.filters, filter)
	}
}

// restart prepares to ask a new session all that the last one did not answer.
func (q *requests) restart(subscribeAgain bool) {
	var open ring.Ring[request]
	// A persistent session is present even if it ended while its filters were on their way.
	if subscribeAgain || q.open.Len() > 0 && q.open.At(0).call == nil && q.open.At(0).topic == nil {
		for _, filter := range q.filters {
			open.Push(request{kind: wire.RecordSubscribe, text: filter})
		}
	}
	for q.open.Len() > 0 {
		if r := q.open.Pop(); r.call != nil && !r.call.withdrawn {
			r.listed = nil
			open.Push(r)
		}
	}
	q.open, q.sent = open, 0
}

func (q *requests) dropUnsent(call *Call) {
	for i := range q.open.Len() {
		if r := q.open.Pop(); r.call != call || i < q.sent {
			q.open.Push(r)
		}
	}
}

func (q *requests) failAll(err error) {
	for q.sent = 0; q.open.Len() > 0; {
		if r := q.open.Pop(); r.call != nil {
			r.call.finish(err)
		}
	}
}
