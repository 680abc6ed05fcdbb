package local

import (
	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/queue"
)

// queuedBytes is how much of its backlog a connected session has in memory.
const queuedBytes = 2 << 20

// backlog is a persistent session's view of the log, which holds each message
// once, with a list of its recipients. The session's queue is the backlog's start.
type backlog struct {
	session  *route.Session
	position uint64 // the last entry that the session acknowledged
	loaded   uint64 // the last entry that went to its queue
	index    index
	count    int
	bytes    int64
	wanted   bool // it is among Keeper.wanted
	deleted  bool // it is only read to free its entries

	sweep      *route.Timer
	sweepAhead int // how many entries the sweep under way reads at once; 0 with none
}

func (b *backlog) Size() (int, int64) { return b.count, b.bytes }

func (b *backlog) Behind() bool { return b.count > b.session.Queue.Len() }

func (b *backlog) charge(bytes int) {
	b.bytes += int64(bytes)
	b.session.Persistent.ChargeBacklog(int64(bytes))
}

func (k *Keeper) addBacklog(s *route.Session, position uint64) {
	b := &backlog{session: s, position: position, loaded: position}
	s.Backlog, k.backlogs[s.Persistent.ID] = b, b
}

// deleteBacklog leaves it to acknowledge what it was owed, a part at a time.
func (k *Keeper) deleteBacklog(b *backlog) {
	k.set(sessionKey(b.session.Persistent.ID), nil)
	k.r.StopTimer(b.sweep)
	if b.deleted = true; b.count == 0 {
		delete(k.backlogs, b.session.Persistent.ID)
		return
	}
	k.r.Stats.Lost += uint64(b.count)
	k.r.Logger.Warn("dropped a session's backlog", "client", b.session.Name, "messages", b.count)
	k.r.Withhold(b.session) // has it read after the next commit
}

// enqueue adds a message to a backlog. It returns the message's entry, which is
// nil until the first backlog, for the caller to append.
func (k *Keeper) enqueue(now route.Instant, s *route.Session, delivery queue.Entry, e *entry) *entry {
	m, b := delivery.Message, s.Backlog.(*backlog)
	if k.r.Failure != nil && (m.QoS == 0 || k.backedUp()) {
		k.r.Lose(s, 1, "disk")
		return e
	}
	if e == nil {
		k.lastSeq++
		m.Seq = k.lastSeq
		m.Hold()
		e = k.cache.add(m)
	}
	if s.Conn != nil {
		k.r.Withhold(s)
	}
	to := codec.Recipient{ID: s.Persistent.ID, Flags: codec.FlagsOf(delivery), IDs: delivery.IDs}
	k.next.recipients = append(k.next.recipients, to)
	e.ids.note(to)
	k.sweepBy(now, b, m.Extras().Expires)
	atOnce := s.Conn != nil && !b.Behind() && s.Queue.Bytes < queuedBytes
	if k.owe(b, m.Seq, to.Flags, m.Cost(), atOnce); atOnce {
		k.push(now, b, e, to.Flags)
	}
	return e
}

// append adds an entry to the log, if there is one, for the recipients that enqueue collected.
func (k *Keeper) append(e *entry) {
	if e == nil {
		return
	}
	m := e.message
	data := codec.Entry{Recipients: k.next.recipients, Message: codec.MessageOf(m)}.Append(nil)
	e.size, e.recipients, e.pending = len(data), len(k.next.recipients), len(k.next.recipients)
	k.next.entries, k.next.recipients = append(k.next.entries, store.Entry{Seq: m.Seq, Data: data}), k.next.recipients[:0]
	k.countEntry(m.Cost(), e.size, 1)
	k.charge(max(m.Cost(), e.size))
	if e.queues == 0 {
		k.cache.idle(k.r, e)
	}
}

// countEntry adds to the size of the log, or takes away.
func (k *Keeper) countEntry(cost, size int, sign int64) {
	if k.r.Stats.BacklogBytes += sign * int64(cost); k.r.Volatile {
		k.r.LogMemory += sign * int64(max(cost, size))
	}
}

// owe adds an entry to a backlog.
func (k *Keeper) owe(b *backlog, seq uint64, flags codec.Flags, cost int, mustIndex bool) {
	b.count++
	b.charge(cost)
	k.indexed += b.index.add(seq, flags, mustIndex || k.indexed*runSize < k.r.Limits.Memory/4)
}

func (k *Keeper) push(now route.Instant, b *backlog, e *entry, flags codec.Flags) {
	k.cache.use(e)
	b.loaded = e.message.Seq
	k.r.Push(now, b.session, flags.Entry(e.message, e.ids[b.session.Persistent.ID]))
}

// unload leaves the whole backlog of a session that has gone to the log.
func (k *Keeper) unload(b *backlog) {
	q := &b.session.Queue
	for i := range q.Len() {
		k.cache.release(k.r, k.cache.entries[q.At(i).Message.Seq])
	}
	q.Clear(&k.r.Pool)
	b.loaded, b.sweepAhead = b.position, 0
}

// Acknowledge implements route.Keeper.
func (k *Keeper) Acknowledge(now route.Instant, s *route.Session, serial uint64) {
	b, q, p := s.Backlog.(*backlog), &s.Queue, s.Persistent
	for q.Acknowledges(serial) {
		e := k.cache.entries[q.At(0).Message.Seq]
		q.Pop(&k.r.Pool)
		k.settle(b, e)
	}
	// What a returning client says of messages that this connection has not taken yet
	// is kept, in case it ends before it has.
	if serial = min(serial, s.LastSerial()); serial > max(q.Acked, p.Handled) {
		p.Handled = serial
		k.r.MarkChanged(s)
	}
	if k.r.Volatile && len(k.next.removals) > 0 {
		k.r.RequestCommit() // only that frees the memory
	}
	if q.Bytes < queuedBytes/2 {
		k.refill(now, b, nil)
	}
}

// settle takes the first entry out of a backlog, and out of the log if nobody else is owed it.
func (k *Keeper) settle(b *backlog, e *entry) {
	m := e.message
	b.position = m.Seq
	b.count--
	b.charge(-m.Cost())
	k.indexed -= b.index.trim(m.Seq)
	if e.pending--; e.pending == 0 {
		k.next.removals = append(k.next.removals, m.Seq)
		k.countEntry(m.Cost(), e.size, -1)
	}
	k.cache.release(k.r, e)
}
