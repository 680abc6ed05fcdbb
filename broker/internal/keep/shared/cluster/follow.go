package cluster

import (
	"context"
	"slices"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

// A read of a gap ends after this much, so that new messages get their turn.
const (
	gapBytes    = 4 << 20
	gapMessages = 16 << 10
)

// follower gives the router the log. It alone does, so while it fetches retained
// messages or fills a gap, the router's view of the log stands still.
type follower struct {
	*member
	feed     *feed
	cover    cover
	gap      *route.Gap // whose reading has failed so far
	tooWide  bool       // a filter has ended since cover was made
	narrowAt time.Time
	messages []route.Message
}

func (m *member) follow(ctx context.Context) {
	f := &follower{member: m}
	defer f.closeFeed()
	for failures := 0; ctx.Err() == nil; {
		started := time.Now()
		err := f.step(ctx)
		if err == nil {
			failures = 0
			m.report(reading, started, nil)
			continue
		}
		f.closeFeed()
		// A commit shows that NATS is back, and that this broker is still one of
		// those whose place in the log the janitor waits for.
		if m.flush(ctx) != nil {
			return
		}
		m.log.Debug("reading the stream again", "error", err)
		if failures++; failures > 1 { // one is usual when a server goes
			m.report(reading, time.Now(), err)
			pause(ctx, retryInterval)
		}
	}
}

func (f *follower) closeFeed() {
	if f.feed != nil {
		f.feed.close()
		f.feed = nil
	}
}

func (f *follower) step(ctx context.Context) (err error) {
	if err := f.beginSubscriptions(ctx); err != nil {
		return err
	}
	if err := f.fillGap(ctx); err != nil {
		return err
	}
	if f.adjustCover(); f.feed == nil {
		if f.feed, err = f.open(ctx, query{subjects: f.cover.under(f.subjects.messages()), after: f.arrived.get()}); err != nil {
			return err
		}
	}
	entries, err := f.feed.next(ctx, f.shared.News())
	if len(entries) == 0 {
		return err
	}
	prefix, last := f.subjects.messages(), entries[len(entries)-1].seq
	for i := range entries {
		if message, ok := decode(&entries[i], prefix); ok {
			f.messages = append(f.messages, message)
		}
	}
	f.shared.Arrive(time.Now(), f.messages, last)
	f.arrived.raise(last)
	clear(f.messages)
	f.messages = f.messages[:0]
	return err
}

func (f *follower) beginSubscriptions(ctx context.Context) error {
	prefix := f.subjects.retained()
	for turn := f.shared.Due(); turn != nil; turn = f.shared.Due() {
		_, err := f.read(ctx, coverOf(turn.Filters).under(prefix), 0, f.arrived.get(), func(e *entry) bool {
			if message, ok := decode(e, prefix); ok && len(message.Payload) > 0 {
				message.Seq++
				turn.Add(message)
			}
			return true
		})
		if err != nil {
			return err
		}
		turn.Complete(time.Now())
	}
	return nil
}

func (f *follower) fillGap(ctx context.Context) error {
	if f.gap == nil {
		if f.gap = f.shared.Gap(); f.gap == nil {
			return nil
		}
	}
	messages, reached, err := f.readGap(ctx, f.gap.Filters, f.gap.After, f.gap.Through)
	if err == nil {
		f.gap.Fill(time.Now(), messages, reached)
		f.gap = nil
	}
	return err
}

func (m *member) readGap(ctx context.Context, filters []string, after, through uint64) (messages []route.Message, reached uint64, err error) {
	prefix, size := m.subjects.messages(), 0
	reached, err = m.read(ctx, coverOf(filters).under(prefix), after, through, func(e *entry) bool {
		if message, ok := decode(e, prefix); ok {
			messages = append(messages, message)
			size += len(e.subject) + len(e.value)
		}
		return size < gapBytes && len(messages) < gapMessages
	})
	return messages, reached, err
}

// adjustCover closes the feed if its subjects must change. A wider one is needed at
// once; a narrower one can wait, since making it takes a look at every filter.
func (f *follower) adjustCover() {
	added, removed := f.shared.Interest()
	f.tooWide = f.tooWide || removed
	started := time.Now()
	tooNarrow := slices.ContainsFunc(added, func(filter string) bool { return !f.cover.includes(filter) })
	if !tooNarrow && (!f.tooWide || started.Before(f.narrowAt)) {
		return
	}
	if fresh := coverOf(f.shared.Filters()); !slices.Equal(fresh, f.cover) {
		f.cover = fresh
		f.closeFeed()
	}
	f.tooWide, f.narrowAt = false, started.Add(max(f.config.beat(), 100*time.Since(started)))
}
