package local

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

const (
	// RetryInterval is how long a store that has failed is left alone.
	RetryInterval = time.Second
	// warningsPerRetry bounds the log's lines about what is not stored meanwhile.
	warningsPerRetry = 16
)

// changes collects what is to be written while one commit runs, so that it shares the next.
type changes struct {
	entries    []store.Entry
	removals   []uint64
	state      map[string][]byte
	bytes      int64
	bestEffort uint64 // the writes among them that nobody would hear of failing
	warnings   int
	recipients []codec.Recipient // of the entry that is being made
}

// set changes a key with the next commit. A nil value deletes it.
func (k *Keeper) set(key string, value []byte) {
	if k.r.Volatile {
		return
	}
	if old, found := k.next.state[key]; found {
		k.charge(-len(key) - len(old))
	}
	k.next.state[key] = value
	k.charge(len(key) + len(value))
}

func (k *Keeper) charge(bytes int) {
	k.next.bytes += int64(bytes)
	k.pendingBytes += int64(bytes)
	k.r.RequestCommit()
}

// Run drives the router and calls Sync as it is due, until ctx ends. Then it commits
// what is left, and returns the error of that.
func (k *Keeper) Run(ctx context.Context) error {
	var routing sync.WaitGroup
	routing.Go(func() { k.Router().Run(ctx) })
	var retryAt time.Time
	for ctx.Err() == nil {
		select {
		case <-k.SyncDue():
			// A signal that is passed over comes again with each Tick, for as long as Failure is set.
			if now := time.Now(); !now.Before(retryAt) {
				if err := k.commit(now); err != nil {
					k.r.Logger.Error("the store failed; what needs it is refused until it works again", "error", err)
					retryAt = time.Now().Add(RetryInterval)
				}
			}
			if err := k.Load(time.Now()); err != nil {
				k.r.Logger.Error("a backlog could not be read", "error", err)
			}
		case <-ctx.Done():
		}
	}
	routing.Wait()
	return k.Sync(time.Now())
}

// SyncDue holds a signal when Sync is due, for a caller that stands in for Run.
func (k *Keeper) SyncDue() <-chan struct{} { return k.r.CommitDue() }

// Sync commits what has changed, and then calls Load. It blocks on the store, but
// not under the router's lock. Only one goroutine may call it.
func (k *Keeper) Sync(now time.Time) error { return cmp.Or(k.commit(now), k.Load(now)) }

func (k *Keeper) commit(now time.Time) error {
	r := k.r
	r.Lock()
	commit, c, lastSeq := r.BeginCommit(), k.next, k.lastSeq
	k.next = changes{state: map[string][]byte{}, recipients: c.recipients}
	records := k.records(commit.Changed)
	r.Unlock()

	for i, record := range records {
		if record != nil {
			c.state[sessionKey(commit.Changed[i].Persistent.ID)] = record
		}
	}
	if !r.Volatile && len(c.state)+len(c.entries) > 0 {
		c.state[clockKey] = codec.AppendClock(nil, r.At(now), lastSeq)
	}
	err := k.write(c)

	r.Lock()
	defer r.Unlock()
	if err != nil {
		k.requeue(c)
		r.Failure = route.Refuse(route.Storage, "the broker cannot store messages: %v", err)
		r.FailCommit(r.At(now), commit)
		return err
	}
	if r.Failure != nil {
		r.Logger.Info("the store works again")
	}
	k.committedSeq, k.pendingBytes, r.Failure = lastSeq, k.pendingBytes-c.bytes, nil
	r.EndCommit(commit)
	for _, s := range commit.Withheld {
		if b := s.Backlog.(*backlog); k.needsMore(b) {
			k.want(b)
		}
		r.Yield(1)
	}
	return nil
}

// records returns the stored form of each session, or nil for one that has none.
func (k *Keeper) records(sessions []*route.Session) (records [][]byte) {
	if k.r.Volatile {
		return nil
	}
	records = make([][]byte, len(sessions))
	for i, s := range sessions {
		if b := s.Backlog.(*backlog); !b.deleted {
			stored := codec.SessionOf(s)
			if stored.Position.Seq = b.position; s.Conn != nil {
				stored.Offered = codec.Unknown
			} else if stored.Expiry != 0 {
				stored.Left = time.UnixMilli(int64(s.Persistent.LeftAt))
			}
			records[i] = stored.AppendLocal(make([]byte, 0, 48))
		}
	}
	return records
}

// requeue keeps what a commit failed to write for the next, since memory already reflects it.
func (k *Keeper) requeue(c changes) {
	if c.bestEffort > 0 {
		k.r.Stats.Unstored += c.bestEffort
		k.r.Logger.Warn("wills or retained messages could not be stored, and are kept in memory only", "count", c.bestEffort)
	}
	maps.Copy(c.state, k.next.state)
	k.next.state, k.next.bytes = c.state, c.bytes+k.next.bytes
	k.next.entries, k.next.removals = append(c.entries, k.next.entries...), append(c.removals, k.next.removals...)
}

func (k *Keeper) write(c changes) error {
	batch := store.Batch{Append: c.entries, Remove: c.removals}
	for _, key := range slices.Sorted(maps.Keys(c.state)) {
		batch.State = append(batch.State, store.Change{Key: key, Value: c.state[key]})
	}
	if len(batch.Append)+len(batch.Remove)+len(batch.State) == 0 {
		return nil
	}
	started := time.Now()
	err := k.store.Commit(batch)
	if k.r.OnCommit != nil && !k.r.Volatile {
		k.r.OnCommit(time.Since(started))
	}
	return err
}
