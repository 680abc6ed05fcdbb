package cluster

import (
	"bytes"
	"context"
	"encoding/gob"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/topic"
)

const (
	// listPiece is how much of a broker's list is on its way to another at a time.
	listPiece = 256 << 10
	// countSteps bounds the entries of the log, and their recipients, that one list counts.
	countSteps = 100_000
)

// ListSessions returns those on every broker, and those that are on none.
func (n *Node) ListSessions(ctx context.Context) (list []route.SessionInfo, err error) {
	err = n.operate(ctx, func(ctx context.Context, m *member) error {
		err := m.outlastLease(ctx, func() (err error) {
			list, err = m.listConnected(ctx)
			return err
		})
		if err != nil {
			return err
		}
		absent, err := m.listAbsent(ctx, list)
		list = append(list, absent...)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("cannot list the sessions of all brokers: %w", err)
	}
	return list, nil
}

func (m *member) listConnected(ctx context.Context) (all []route.SessionInfo, err error) {
	living, _, err := m.leases(ctx)
	if err != nil {
		return nil, err
	}
	for id := range living {
		if id != m.id {
			list, err := m.askForList(ctx, id)
			if err != nil {
				return nil, fmt.Errorf("asking broker %s: %w", id, err)
			}
			all = append(all, list...)
		}
	}
	return append(all, m.ownList()...), nil
}

func (m *member) ownList() []route.SessionInfo {
	list := m.router.ListSessions(time.Now())
	for i := range list {
		list[i].Broker = m.id
	}
	return list
}

// askForList takes the pieces of sendList, until the answer that ends every request.
func (m *member) askForList(ctx context.Context, id string) (list []route.SessionInfo, err error) {
	inbox, err := m.conn.SubscribeSync(m.conn.NewInbox())
	if err != nil {
		return nil, err
	}
	defer inbox.Unsubscribe() //nolint:errcheck // fails only on a closed connection
	body, err := json.Marshal(request{List: true})
	if err == nil {
		err = m.conn.PublishRequest(m.subjects.peer(id), inbox.Subject, body)
	}
	for encoded := new(bytes.Buffer); err == nil; {
		var piece *nats.Msg
		waiting, cancel := context.WithTimeout(ctx, m.config.Lease)
		piece, err = inbox.NextMsgWithContext(waiting)
		cancel()
		switch {
		case err != nil:
		case piece.Reply != "":
			encoded.Write(piece.Data)
			err = piece.Respond(nil)
		case len(piece.Data) > 0:
			err = errors.New(string(piece.Data))
		default:
			err = gob.NewDecoder(encoded).Decode(&list)
			return list, err
		}
	}
	return nil, err
}

// sendList makes a request of each piece, so that a long list never piles up in NATS.
func (m *member) sendList(ctx context.Context, inbox string) error {
	var encoded bytes.Buffer
	if err := gob.NewEncoder(&encoded).Encode(m.ownList()); err != nil {
		return err
	}
	for piece := range slices.Chunk(encoded.Bytes(), min(listPiece, int(m.conn.MaxPayload()))) {
		waiting, cancel := context.WithTimeout(ctx, m.config.timeout())
		_, err := m.conn.RequestWithContext(waiting, inbox, piece)
		if cancel(); err != nil {
			return err
		}
	}
	return nil
}

// absentee is a stored session that no broker has.
type absentee struct {
	route.SessionInfo
	id      uint64
	after   uint64 // it is owed no entry up to this one
	spans   []codec.Span
	counted uint64 // the last entry that was counted for it
}

func (m *member) listAbsent(ctx context.Context, connected []route.SessionInfo) (list []route.SessionInfo, err error) {
	absent := map[string]*absentee{}
	err = m.eachRecord(ctx, func(name string, _ *entry, record *codec.Session) {
		if delete(absent, name); record == nil || !record.Persistent() {
			return
		}
		a := &absentee{id: record.ID, after: max(record.Through, record.Position.Seq)}
		a.Name, a.User, a.Persistent, a.QueuedMore = name, record.User, true, record.HasDirect
		if absent[name] = a; !record.Left.IsZero() {
			a.Away = time.Since(record.Left)
		}
	})
	for i := range connected {
		delete(absent, connected[i].Name)
	}
	if err != nil || len(absent) == 0 {
		return nil, err
	}
	prefix := strings.TrimSuffix(m.subjects.filters(""), emptyToken)
	err = m.scan(ctx, query{subjects: []string{prefix + "*"}}, func(e *entry) {
		if name, _ := untoken(strings.TrimPrefix(e.subject, prefix)); absent[name] != nil {
			absent[name].spans, _ = codec.ParseSpans(e.value) // deleted or damaged ones are listed as none
		}
	})
	if err == nil {
		err = m.countOwed(ctx, absent)
	}
	for _, a := range absent {
		for _, sp := range a.spans {
			if sp.Until == codec.Unknown {
				a.Filters = append(a.Filters, sp.Filter)
			}
		}
		list = append(list, a.SessionInfo)
	}
	return list, err
}

// countOwed reads what the sessions would on their return, since nothing else says how
// much that is. If it is too much, it leaves their counts marked as too low.
func (m *member) countOwed(ctx context.Context, absent map[string]*absentee) error {
	type reader struct {
		*absentee
		span *codec.Span
	}
	var (
		index   topic.Tree[[]reader]
		filters []string
		after   uint64 = codec.Unknown
	)
	for _, a := range absent {
		for i := range a.spans {
			sp := &a.spans[i]
			if sp.Shared { // its share depends on the group's whole history
				a.QueuedMore = true
				continue
			}
			peers := index.Get(sp.Filter)
			if peers == nil {
				filters = append(filters, sp.Filter)
			}
			index.Put(sp.Filter, append(peers, reader{a, sp}))
			after = min(after, max(a.after, sp.From))
		}
	}
	if len(filters) == 0 {
		return nil
	}
	prefix, end, steps := m.subjects.messages(), m.revision.Load(), 0
	err := m.walk(ctx, query{subjects: coverOf(filters).under(prefix), after: min(after, end-1), sizesOnly: true}, func(e *entry, _ bool) bool {
		if message, ok := decode(e, prefix); ok {
			size := int64(e.size())
			index.Match(message.Topic, func(peers []reader) {
				for _, r := range peers {
					if max(r.after, r.counted, r.span.From) < e.seq && e.seq <= r.span.Until && (!r.span.NoLocal || message.Origin != r.id) {
						r.counted, r.Queued, r.QueuedBytes = e.seq, r.Queued+1, r.QueuedBytes+size
					}
				}
				steps += len(peers) / 64 // a recipient costs far less than an entry
			})
		}
		steps++
		return e.seq < end && steps < countSteps
	})
	for _, a := range absent {
		a.QueuedMore = a.QueuedMore || steps >= countSteps && len(a.spans) > 0
	}
	return err
}
