package cluster

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/shared"
)

const (
	// A read of a gap ends after this much, so that other sessions get their turn.
	gapBytes    = 4 << 20
	gapMessages = 16 << 10
	// More retained messages than this are fetched in the background, and then those
	// that changed meanwhile, for at most fetchRounds rounds.
	fetchMessages = 512
	fetchRounds   = 3
)

// follower gives the router the log. It alone does, so while it fetches a few retained
// messages or fills a short gap, the router's view of the log stands still.
type follower struct {
	*member
	feed     *feed
	messages []shared.Message
	// These are set while their reading has failed so far.
	gap   *shared.Gap
	fetch *shared.Fetch

	background sync.WaitGroup
	fetching   sync.Mutex // one long fetch at a time, as each holds all that it finds

	cover    cover
	tooWide  bool // a filter has ended since cover was made
	narrowAt time.Time
	narrowed chan cover // nil unless a narrower one is being made
	since    []string   // the filters that have been added meanwhile
}

func (m *member) follow(ctx context.Context) {
	f := &follower{member: m}
	defer f.background.Wait()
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
	if f.arrived.get() == 0 {
		return f.loadGroups(ctx)
	}
	if err := f.beginSubscriptions(ctx); err != nil {
		return err
	}
	if err := f.fillGap(ctx); err != nil {
		return err
	}
	if f.adjustCover(); f.feed == nil {
		subjects := append(f.cover.under(f.subjects.messages()), f.subjects.members()+">")
		// NATS answers no pull while it stores a batch, so one for less would fall behind.
		if f.feed, err = f.open(ctx, query{subjects: subjects, after: f.arrived.get(), perPull: largestBatch}); err != nil {
			return err
		}
	}
	entries, err := f.feed.next(ctx, f.keeper.News())
	if len(entries) == 0 {
		return err
	}
	prefix, last := f.subjects.messages(), entries[len(entries)-1].seq
	for i := range entries {
		if message, ok := decode(&entries[i], prefix); ok {
			f.messages = append(f.messages, message)
		} else if change, ok := f.subjects.decodeMember(&entries[i]); ok {
			f.messages = append(f.messages, change)
		}
	}
	f.keeper.Arrive(time.Now(), f.messages, last)
	f.arrived.raise(last)
	clear(f.messages)
	f.messages = f.messages[:0]
	return err
}

func (f *follower) beginSubscriptions(ctx context.Context) error {
	// One at a time, between which messages arrive: Due signals News for the rest.
	if f.fetch == nil {
		if f.fetch = f.keeper.Due(); f.fetch == nil {
			return nil
		}
	}
	fetch := f.fetch
	complete, err := f.readRetained(ctx, fetch, fetch.Rounds < fetchRounds)
	if err != nil {
		return err
	}
	if f.fetch = nil; complete {
		fetch.Complete(time.Now())
	} else {
		f.background.Go(func() { f.fetchMany(ctx, fetch) })
	}
	return nil
}

func (m *member) readRetained(ctx context.Context, fetch *shared.Fetch, fewOnly bool) (complete bool, err error) {
	prefix, count, size := m.subjects.retained(), 0, 0
	reached, err := m.read(ctx, coverOf(fetch.Filters).under(prefix), fetch.After, fetch.Through, func(e *entry) bool {
		if message, ok := decode(e, prefix); ok {
			fetch.Add(message)
		}
		count, size = count+1, size+len(e.value)+len(e.header.Get(propertiesHeader))
		return !fewOnly || count < fetchMessages && size < gapBytes
	})
	return reached == fetch.Through, err
}

func (f *follower) fetchMany(ctx context.Context, fetch *shared.Fetch) {
	f.fetching.Lock()
	defer f.fetching.Unlock()
	f.untilDone(ctx, func() error {
		_, err := f.readRetained(ctx, fetch, false)
		if err == nil {
			fetch.Send(time.Now(), func() { _ = f.flush(ctx) })
		}
		return err
	})
}

// fillGaps reads the backlogs of sessions that are far behind.
func (m *member) fillGaps(ctx context.Context) {
	for ctx.Err() == nil {
		if gap := m.keeper.Gap(false); gap != nil {
			m.untilDone(ctx, func() error { return m.fill(ctx, gap) })
			continue
		}
		select {
		case <-m.keeper.GapDue():
		case <-ctx.Done():
		}
	}
}

// untilDone gives up only with the membership, which closes those who wait for the read.
// It commits between attempts for the same reason as follow.
func (m *member) untilDone(ctx context.Context, read func() error) {
	for err := read(); err != nil && pause(ctx, retryInterval) && m.flush(ctx) == nil; err = read() {
		m.log.Debug("reading the stream again", "error", err)
	}
}

func (m *member) fill(ctx context.Context, gap *shared.Gap) error {
	messages, reached, err := m.readGap(ctx, gap.Filters, gap.After, gap.Through)
	if err == nil {
		gap.Fill(time.Now(), messages, reached)
	}
	return err
}

func (f *follower) fillGap(ctx context.Context) error {
	if f.gap == nil {
		if f.gap = f.keeper.Gap(true); f.gap == nil {
			return nil
		}
	}
	err := f.fill(ctx, f.gap)
	if err == nil {
		f.gap = nil
	}
	return err
}

func (m *member) readGap(ctx context.Context, filters []string, after, through uint64) (messages []shared.Message, reached uint64, err error) {
	prefix, size := m.subjects.messages(), 0
	reached, err = m.read(ctx, coverOf(filters).under(prefix), after, through, func(e *entry) bool {
		if message, ok := decode(e, prefix); ok {
			messages = append(messages, message)
			size += len(e.subject) + len(e.value) + len(message.Properties)
		}
		return size < gapBytes && len(messages) < gapMessages
	})
	return messages, reached, err
}

// adjustCover closes the feed if its subjects must change. A wider one is needed at
// once; a narrower one is made in the background, since that takes a look at every filter.
func (f *follower) adjustCover() {
	added, removed := f.keeper.Interest()
	next := f.cover
	if f.tooWide = f.tooWide || removed; f.narrowed != nil {
		f.since = append(f.since, added...)
	}
	select {
	case next = <-f.narrowed:
		added, f.since, f.narrowed = f.since, nil, nil
	default:
	}
	if next = next.with(added); !slices.Equal(next, f.cover) {
		f.cover = next
		f.closeFeed()
	}
	if started := time.Now(); f.tooWide && f.narrowed == nil && started.After(f.narrowAt) {
		narrowed := make(chan cover, 1)
		f.tooWide, f.narrowed = false, narrowed
		f.background.Go(func() {
			narrow := coverOf(f.keeper.Filters())
			f.narrowAt = started.Add(max(f.config.beat(), 100*time.Since(started))) // the channel hands it over
			narrowed <- narrow
		})
	}
}
