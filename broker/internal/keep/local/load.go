package local

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/queue"
)

const (
	// A read of the log ends after this much.
	readBytes   = 1 << 20
	readEntries = 512
	// loadWork is about how many messages are loaded between two commits.
	loadWork = 8 * readEntries
)

// storedEntry is an entry as it was read back.
type storedEntry struct {
	codec.Entry
	seq     uint64
	size    int
	pending int // the recipients that have yet to acknowledge it
	ids     identifiers
}

// read collects entries from one of the store's methods, until it has enough.
func read[T uint64 | []uint64](from func(T, func(store.Entry) bool) error, which T) (entries []storedEntry, err error) {
	size := 0
	readErr := from(which, func(raw store.Entry) bool {
		e := storedEntry{seq: raw.Seq, size: len(raw.Data)}
		if e.Entry, err = codec.ParseEntry(raw.Data); err != nil {
			err = fmt.Errorf("entry %d: %w", raw.Seq, err)
		}
		entries, size = append(entries, e), size+e.size
		return err == nil && size < readBytes && len(entries) < readEntries
	})
	if err = cmp.Or(readErr, err); err != nil {
		return nil, fmt.Errorf("reading the log: %w", err)
	}
	return entries, nil
}

func (k *Keeper) want(b *backlog) {
	if !b.wanted {
		b.wanted = true
		k.wanted = append(k.wanted, b)
		k.r.RequestCommit()
	}
}

// needsMore reports whether b can use its next entry. If that is not committed yet,
// its commit asks again.
func (k *Keeper) needsMore(b *backlog) bool {
	s := b.session
	return b.Behind() && (b.deleted || b.sweeping() || s.Conn != nil && s.Queue.Bytes < queuedBytes && k.r.MayLoad(s, queuedBytes))
}

// refill queues what follows in a backlog, as far as it is in memory or has just been
// fetched, and asks for the rest to be read. It returns how many that were.
func (k *Keeper) refill(now route.Instant, b *backlog, fetched []storedEntry) (count int) {
	for seq, flags := range b.index.after(b.loaded) {
		if seq > k.committedSeq || !k.needsMore(b) {
			return count
		}
		// It takes memory only once it is sure to be queued, or it could crowd itself out.
		if len(fetched) > 0 && fetched[0].seq == seq && count < readEntries {
			stored := &fetched[0]
			e := k.cache.add(stored.Load(k.r, queue.Position{Seq: seq}))
			e.size, e.recipients, e.pending, e.ids, fetched = stored.size, len(stored.Recipients), stored.pending, stored.ids, fetched[1:]
		}
		switch e := k.cache.entries[seq]; {
		case e == nil || count == readEntries:
			k.want(b)
			return count
		case b.deleted:
			b.loaded = seq
			k.cache.use(e)
			k.settle(b, e)
		case b.sweeping():
			k.expireFirst(now, b, e, flags)
		default:
			k.push(now, b, e, flags)
		}
		count++
	}
	if b.index.through < k.committedSeq && k.needsMore(b) {
		k.want(b)
	}
	return count
}

// Load reads from the log what sessions need next. It blocks on the store, but not
// under the router's lock. Only the goroutine that calls Sync may call it.
func (k *Keeper) Load(now time.Time) (failure error) {
	r := k.r
	r.Lock()
	defer r.Unlock()
	for work := 0; len(k.wanted) > 0 && work < loadWork; {
		b := k.wanted[0]
		k.wanted = k.wanted[1:]
		count, err := k.load(r.At(now), b)
		if err != nil && b.session.Conn != nil {
			r.Close(r.At(now), b.session.Conn, route.Refuse(route.Storage, "the broker cannot read the session's backlog: %v", err))
		}
		if b.deleted && b.count == 0 {
			delete(k.backlogs, b.session.Persistent.ID)
		}
		work, failure = work+1+count, cmp.Or(failure, err)
		r.Yield(1 + count)
	}
	if len(k.wanted) > 0 || len(k.next.removals) > 0 && r.Failure == nil {
		r.RequestCommit()
	}
	return failure
}

func (k *Keeper) load(now route.Instant, b *backlog) (work int, err error) {
	var fetched []storedEntry
	switch seqs, listed := k.missing(b); {
	case len(seqs) > 0:
		fetched, work, err = k.fetch(seqs)
	case !listed && k.needsMore(b):
		work, err = readEntries, k.scan(b)
	}
	if b.wanted = false; err == nil {
		work += k.refill(now, b, fetched)
	}
	return work, err
}

// missing returns the next entries that b needs and that are not in memory, and
// whether its index lists any that are not in its queue.
func (k *Keeper) missing(b *backlog) (seqs []uint64, listed bool) {
	ahead := readEntries
	if b.sweeping() {
		ahead = b.sweepAhead
	} else if !b.deleted && b.bytes > 0 { // as many of its average message as there is room for
		room := max(0, min(k.r.SpareMemory(), int64(queuedBytes-b.session.Queue.Bytes)))
		ahead = int(min(readEntries, 1+room*int64(b.count)/b.bytes))
	}
	for seq := range b.index.after(b.loaded) {
		if listed, ahead = true, ahead-1; ahead < 0 || seq > k.committedSeq || !k.needsMore(b) {
			break
		} else if k.cache.entries[seq] == nil {
			seqs = append(seqs, seq)
		}
	}
	return seqs, listed
}

// fetch reads the first of these entries, and perhaps more.
func (k *Keeper) fetch(seqs []uint64) (entries []storedEntry, work int, err error) {
	k.r.Unlock()
	entries, err = read(k.store.Get, seqs)
	k.r.Lock()
	if err == nil && (len(entries) == 0 || entries[0].seq != seqs[0]) {
		return nil, 0, fmt.Errorf("entry %d of the log is missing: %w", seqs[0], codec.ErrDamaged)
	}
	for i, e := range entries {
		// While it is not in the cache, nobody can acknowledge it, so the count holds.
		for _, to := range e.Recipients {
			if k.owed(to, e.seq) != nil {
				entries[i].pending++
				entries[i].ids.note(to)
			}
			k.r.Yield(1)
		}
		work += 1 + len(e.Recipients)/manyRecipients
	}
	return entries, work, err
}

// owed returns the recipient's backlog, if that still has the entry.
func (k *Keeper) owed(to codec.Recipient, seq uint64) *backlog {
	if b := k.backlogs[to.ID]; b != nil && b.position < seq {
		return b
	}
	return nil
}

// scan extends an index that stopped growing.
func (k *Keeper) scan(b *backlog) error {
	x, id := &b.index, b.session.Persistent.ID
	after, reached := x.through, k.committedSeq
	k.r.Unlock()
	entries, err := read(k.store.Read, after)
	if len(entries) > 0 {
		reached = min(reached, entries[len(entries)-1].seq)
	}
	for i, e := range entries {
		entries[i].Recipients = slices.DeleteFunc(e.Recipients, func(to codec.Recipient) bool { return to.ID != id })
	}
	if k.r.Lock(); err != nil {
		return err
	}
	for _, e := range entries {
		if len(e.Recipients) > 0 && e.seq <= reached {
			k.indexed += x.list(e.seq, e.Recipients[0].Flags)
		}
	}
	x.through = min(max(reached, after), x.last)
	return nil
}
