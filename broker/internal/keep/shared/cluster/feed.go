package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	pullEntries = 1024
	pullBytes   = 4 << 20
	earlyPulls  = 6
	// feedLinger is how long NATS keeps a consumer that nobody pulls from.
	feedLinger = 10 * time.Second
)

var (
	errSilent  = errors.New("the stream's consumer has gone silent")
	errSkipped = errors.New("the stream's consumer skipped a message")
)

// feed reads some subjects of the stream in order, through a consumer that holds
// no state worth keeping: after any error, open another from the last entry.
type feed struct {
	m         *member
	consumer  string
	perPull   int
	inbox     *nats.Subscription
	in        chan *nats.Msg
	delivered uint64
	early     int    // pulls that came before the consumer could be reached
	owed      int    // what is left of the pull that is under way
	pending   uint64 // how many entries NATS had yet to send, at the last one
	silence   *time.Timer
	entries   []entry
}

// query is what a feed reads.
type query struct {
	subjects  []string
	after     uint64
	sizesOnly bool // an entry's value is left out, and its size is in a header
	perPull   int  // how many entries to ask for at a time, if not pullEntries
}

// open adds the member's lease to subjects. Its renewals show that the feed is
// alive, and how far it has come when nothing else matches.
func (m *member) open(ctx context.Context, q query) (*feed, error) {
	ctx, cancel := context.WithTimeout(ctx, m.config.timeout())
	defer cancel()
	consumer, err := m.stream.CreateConsumer(ctx, jetstream.ConsumerConfig{
		FilterSubjects:    m.subjects.consumerFilters(append([]string{m.lease(m.id)}, q.subjects...)),
		HeadersOnly:       q.sizesOnly,
		DeliverPolicy:     jetstream.DeliverByStartSequencePolicy,
		OptStartSeq:       q.after + 1,
		AckPolicy:         jetstream.AckNonePolicy,
		MemoryStorage:     true,
		Replicas:          1,
		InactiveThreshold: feedLinger,
	})
	if err != nil {
		return nil, fmt.Errorf("making a consumer: %w", err)
	}
	f := &feed{m: m, consumer: m.subjects.stream() + "." + consumer.CachedInfo().Name, perPull: cmp.Or(q.perPull, pullEntries)}
	f.in = make(chan *nats.Msg, 2*f.perPull)
	if f.inbox, err = m.conn.ChanSubscribe(m.conn.NewInbox(), f.in); err != nil {
		return nil, err
	}
	f.silence = time.NewTimer(f.timeout())
	return f, nil
}

func (f *feed) timeout() time.Duration { return f.m.config.beat() + f.m.config.timeout() }

// close waits for no answer: a consumer that is left behind expires.
func (f *feed) close() {
	f.silence.Stop()
	_ = f.inbox.Unsubscribe()
	_ = f.m.conn.PublishRequest(jetstream.DefaultAPIPrefix+"CONSUMER.DELETE."+f.consumer, f.inbox.Subject, nil)
}

func (f *feed) pull() error {
	f.owed = f.perPull
	f.silence.Reset(f.timeout())
	request := fmt.Appendf(nil, `{"batch":%d,"max_bytes":%d}`, f.perPull, pullBytes+f.m.conn.MaxPayload())
	return f.m.conn.PublishRequest(jetstream.DefaultAPIPrefix+"CONSUMER.MSG.NEXT."+f.consumer, f.inbox.Subject, request)
}

// next waits for entries or for wake, and returns those that there are. They are
// valid until the next call.
func (f *feed) next(ctx context.Context, wake <-chan struct{}) ([]entry, error) {
	clear(f.entries)
	f.entries = f.entries[:0]
	if f.owed == 0 {
		if err := f.pull(); err != nil {
			return nil, err
		}
	}
	var err error
	select {
	case delivery := <-f.in:
		err = f.take(delivery)
	case <-wake:
	case <-f.silence.C:
		if len(f.in) == 0 {
			err = errSilent
		}
	case <-ctx.Done():
		err = context.Cause(ctx)
	}
	for err == nil && len(f.in) > 0 {
		err = f.take(<-f.in)
	}
	if len(f.entries) > 0 {
		f.silence.Reset(f.timeout())
	}
	return f.entries, err
}

func (f *feed) take(delivery *nats.Msg) error {
	if delivery.Reply == "" {
		return f.takeStatus(delivery.Header.Get("Status"), delivery.Header.Get("Description"))
	}
	meta, err := delivery.Metadata()
	if err != nil {
		return err
	}
	if f.delivered++; meta.Sequence.Consumer != f.delivered {
		return errSkipped
	}
	f.owed, f.pending = max(f.owed-1, 0), meta.NumPending
	f.entries = append(f.entries, entry{meta.Sequence.Stream, delivery.Subject, delivery.Header, delivery.Data, meta.Timestamp})
	return nil
}

func (f *feed) takeStatus(status, why string) error {
	const noResponders = "503"
	switch {
	case why == "Batch Completed": // as its last entry has shown
	case why == "Message Size Exceeds MaxBytes":
		f.owed = 0
	case status == noResponders && f.delivered == 0 && f.early < earlyPulls:
		// The news of a consumer on another server can come after its creation's answer.
		f.owed, f.early = 0, f.early+1
		time.Sleep(time.Millisecond << f.early)
	default:
		return fmt.Errorf("the stream's consumer ended: %s %s", status, why)
	}
	return nil
}

// read visits the entries of subjects after one and through another, until visit
// returns false. It returns the entry up to which it has visited all.
func (m *member) read(ctx context.Context, subjects []string, after, through uint64, visit func(*entry) bool) (reached uint64, err error) {
	if len(subjects) == 0 || after >= through {
		return through, nil
	}
	m.markPast(through)
	err = m.walk(ctx, query{subjects: subjects, after: after}, func(e *entry, _ bool) bool {
		reached = min(e.seq, through)
		return e.seq <= through && (e.subject == m.lease(m.id) || visit(e)) && e.seq < through
	})
	return reached, err
}

// scan visits every key of q that exists throughout, some perhaps in
// several revisions. It reads to the very end, since a key that changes moves there.
func (m *member) scan(ctx context.Context, q query, visit func(*entry)) error {
	if err := m.flush(ctx); err != nil {
		return err
	}
	present := m.revision.Load()
	return m.walk(ctx, q, func(e *entry, last bool) bool {
		if e.subject != m.lease(m.id) {
			visit(e)
		}
		return e.seq < present || !last
	})
}

func (m *member) walk(ctx context.Context, q query, visit func(e *entry, last bool) bool) error {
	f, err := m.open(ctx, q)
	if err != nil {
		return err
	}
	defer f.close()
	for {
		entries, err := f.next(ctx, nil)
		if err != nil {
			return err
		}
		for i := range entries {
			if !visit(&entries[i], i == len(entries)-1 && f.pending == 0) {
				return nil
			}
		}
	}
}
