package cluster

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/keep/shared"
)

const (
	batchBytes = 4 << 20
	// A batch gets a second more for each slowRate bytes.
	slowRate = 1 << 20

	// batchIDLength is short, since every write stores the id. It need only tell apart
	// the few attempts that NATS has open at one time.
	batchIDLength = 10

	batchIDHeader       = "Nats-Batch-Id"
	batchSequenceHeader = "Nats-Batch-Sequence"
	batchCommitHeader   = "Nats-Batch-Commit"
)

var (
	errRevoked = errors.New("the other brokers took this one for dead")
	errNoLink  = errors.New("there is no connection to a NATS server")
)

// write commits what the router has changed, one commit at a time, so that what
// changes meanwhile shares the next. After stop it makes one more.
func (m *member) write(ctx context.Context, stop <-chan struct{}) error {
	beat := time.NewTimer(0)
	defer beat.Stop()
	for last := false; !last; beat.Reset(m.config.beat()) {
		select {
		case <-m.keeper.SealDue():
		case <-m.commitDue:
		case <-beat.C:
		case <-stop:
			last = true
		case <-ctx.Done():
			return context.Cause(ctx)
		}
		select {
		case <-m.commitDue: // this commit answers it
		default:
		}
		number, started := m.sealed.Add(1), time.Now()
		m.unsettled = m.keeper.Seal(started)
		for _, b := range m.pack(m.unsettled.Updates) {
			if err := m.store(ctx, b); err != nil {
				return err
			}
		}
		m.purge(ctx, m.unsettled.Updates)
		m.schedule.note(m.unsettled.Updates, m.router.Limits().Sessions)
		m.keeper.Settle(m.unsettled, m.revision.Load())
		if m.onCommit != nil && len(m.unsettled.Updates) > 0 {
			m.onCommit(time.Since(started))
		}
		m.unsettled = shared.Commit{}
		m.settled.raise(number)
	}
	return nil
}

// purge only tidies: no record leads to what it removes.
func (m *member) purge(ctx context.Context, updates []shared.Update) {
	for i := range updates {
		if u := &updates[i]; u.Purge != 0 {
			if err := m.stream.Purge(ctx, jetstream.WithPurgeSubject(m.subjects.direct(u.Purge)+"*")); err != nil {
				m.log.Warn("cannot delete the messages of a session that has ended", "client", u.Name, "error", err)
			}
		}
	}
}

// write is a message for the log, or else a key's new value or a change to a group.
// A message is encoded only as it is sent, so NATS works on the first ones meanwhile.
type write struct {
	message *shared.Message
	encoded *nats.Msg
}

// batch is writes that are stored together or not at all.
type batch struct {
	writes []write
	keys   map[string]*nats.Msg
	bytes  int
}

// add keeps only the last write to a key, which is all that NATS allows in a batch.
func (b *batch) add(w write) {
	b.writes = append(b.writes, w)
	if w.message != nil {
		b.bytes += len(w.message.Payload) + base64.StdEncoding.EncodedLen(len(w.message.Properties))
		return
	}
	b.bytes += len(w.encoded.Data) + len(w.encoded.Header.Get(propertiesHeader))
	if key := w.encoded.Subject; w.encoded.Header[jetstream.MsgRollup] != nil {
		if earlier := b.keys[key]; earlier != nil {
			b.writes = slices.DeleteFunc(b.writes, func(w write) bool { return w.encoded == earlier })
		}
		b.keys[key] = w.encoded
	}
}

// pack returns at least one batch, if only to renew the lease.
func (m *member) pack(updates []shared.Update) []*batch {
	batches := []*batch{{keys: map[string]*nats.Msg{}}}
	together := func(writes ...write) {
		b := batches[len(batches)-1]
		if len(writes) > 0 && (len(b.writes)+len(writes) > m.batchWrites || b.bytes >= batchBytes) {
			b = &batch{keys: map[string]*nats.Msg{}}
			batches = append(batches, b)
		}
		for _, w := range writes {
			b.add(w)
		}
	}
	direct := func(list []shared.DirectWrite) {
		for _, a := range list {
			together(write{encoded: keyed(m.subjects.direct(a.ID)+strconv.FormatUint(a.Key, 10), a.Value)})
		}
	}
	members := func(u *shared.Update, present bool) {
		for _, member := range u.Members {
			if (member.Presence == codec.Present) == present {
				together(write{encoded: m.subjects.encodeMember(&member)})
			}
		}
	}
	for i := range updates {
		direct(updates[i].Direct)
		members(&updates[i], false)
		together(m.atomicPart(&updates[i])...)
		members(&updates[i], true)
		direct(updates[i].Deleted)
	}
	return batches
}

func (m *member) atomicPart(u *shared.Update) (writes []write) {
	for i := range u.Messages {
		message := &u.Messages[i]
		if message.Retain { // just before the message, which a reader relies on
			writes = append(writes, write{encoded: m.subjects.encodeRetained(message)})
		}
		writes = append(writes, write{message: message})
	}
	if u.Filters.Changed {
		writes = append(writes, write{encoded: keyed(m.subjects.filters(u.Name), u.Filters.Value)})
	}
	if u.Will.Changed {
		writes = append(writes, write{encoded: keyed(m.subjects.will(u.Name), u.Will.Value)})
	}
	if u.Record.Changed {
		record := keyed(m.subjects.record(u.Name), u.Record.Value)
		if !u.Release {
			owned(record, m.id)
		}
		writes = append(writes, write{encoded: record})
	}
	return writes
}

// store tries until the batch is stored once, or the membership is over.
func (m *member) store(ctx context.Context, b *batch) error {
	for {
		started := time.Now()
		err := m.attempt(ctx, b)
		// A server with a lower limit has the stream now, and the next membership asks anew.
		if errors.Is(err, errRevoked) || errors.Is(err, errBatchTooLarge) {
			return err
		}
		if ctx.Err() == nil {
			m.report(writing, started, err)
		}
		if err == nil {
			return nil
		}
		if !pause(ctx, retryInterval) {
			return context.Cause(ctx)
		}
	}
}

// attempt sends the batch, and with it the batch's number as the lease's new value.
// When the answer is anything but yes, the lease says what became of it.
func (m *member) attempt(ctx context.Context, b *batch) error {
	if !m.conn.IsConnected() {
		return errNoLink
	}
	number, before := strconv.FormatUint(m.batches+1, 10), m.revision.Load()
	seq, err := m.send(ctx, b, expecting(keyed(m.lease(m.id), []byte(number)), before))
	if err != nil {
		lease, readErr := m.get(ctx, m.lease(m.id))
		switch {
		case readErr != nil:
			return err
		case len(lease.value) == 0 && before > 0:
			return errRevoked
		case string(lease.value) != number:
			return err
		}
		seq = lease.seq
	}
	m.batches++
	m.revision.Store(seq)
	return nil
}

func (m *member) send(ctx context.Context, b *batch, lease *nats.Msg) (seq uint64, err error) {
	id, scratch := []string{rand.Text()[:batchIDLength]}, nats.NewMsg("")
	inBatch := func(msg *nats.Msg, index int) *nats.Msg {
		msg.Header[batchIDHeader] = id
		msg.Header.Set(batchSequenceHeader, strconv.Itoa(index+1))
		return msg
	}
	for i, w := range b.writes {
		if w.message != nil {
			w.encoded = m.subjects.encode(scratch, w.message)
		}
		if err := m.conn.PublishMsg(inBatch(w.encoded, i)); err != nil {
			return 0, err
		}
	}
	if len(b.writes) > 0 {
		inBatch(lease, len(b.writes)).Header.Set(batchCommitHeader, "1")
	}
	return m.put(ctx, lease, m.config.timeout()+time.Duration(b.bytes)*time.Second/slowRate)
}
