package shared

import (
	"bytes"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/queue"
)

// A direct message is for one session alone: a retained one, the broker's own, or
// one that was saved from a trim of the log. A persistent session's are stored by key.

const (
	// directPerStep bounds how many of them one hold of the lock queues.
	directPerStep = 1024
	// directPerCommit bounds how many of a session's are stored, or deleted, while
	// others wait for the same commit.
	directPerCommit = 128
)

// Enqueue places a direct message after the last entry that has arrived.
func (k *Keeper) Enqueue(now route.Instant, s *route.Session, e queue.Entry) {
	c := cursorOf(s)
	if int64(s.Queue.Bytes)+c.directBytes >= int64(k.r.Limits.Queue)+k.r.Limits.Retained {
		k.r.Lose(s, 1, "queue")
		return
	}
	k.renumber(c)
	m := codec.MessageOf(e.Message)
	if m.Made, m.Expires = m.Made+k.skew, shift(m.Expires, k.skew); c.behind {
		m.Payload, m.Properties = bytes.Clone(m.Payload), bytes.Clone(m.Properties)
	}
	k.addDirect(c, codec.Direct{Position: queue.Position{Seq: k.head, Direct: c.lastDirect + 1}, Flags: codec.FlagsOf(e), IDs: e.IDs, Message: m})
	if !c.behind {
		k.pushDirect(now, c, k.head)
	}
}

func (k *Keeper) addDirect(c *cursor, d codec.Direct) {
	if c.lastDirect++; c.Persistent != nil {
		d.Key = c.lastDirect
		c.update.Direct = append(c.update.Direct, DirectWrite{c.Persistent.ID, d.Key, d.Append(nil)})
	}
	c.direct = append(c.direct, d)
	k.chargeDirect(c, int64(d.Cost()))
}

func (k *Keeper) chargeDirect(c *cursor, bytes int64) {
	c.directBytes += bytes
	k.r.Pool.Bytes += bytes
}

// pushDirect queues the direct messages that belong at or before the entry seq, and
// reports whether it got through them.
func (k *Keeper) pushDirect(now route.Instant, c *cursor, seq uint64) bool {
	for range directPerStep {
		if c.queuedDirect == len(c.direct) || c.direct[c.queuedDirect].Seq > seq {
			return true
		}
		d := &c.direct[c.queuedDirect]
		m := k.load(now, d.Message, d.Position)
		k.push(now, c, d.Flags.Entry(m, d.IDs))
		k.r.Pool.Release(m)
		k.chargeDirect(c, -int64(d.Cost()))
		if d.Message = (codec.Message{}); c.Persistent != nil {
			c.queuedDirect++
		} else {
			c.direct = c.direct[1:]
		}
	}
	return false
}

// acknowledgeDirect deletes the stored message at c.position, if there is one.
func (c *cursor) acknowledgeDirect() {
	if c.queuedDirect > 0 && c.direct[0].Position == c.position {
		c.spent = append(c.spent, c.direct[0].Key)
		c.direct, c.queuedDirect = c.direct[1:], c.queuedDirect-1
	}
}

// deleteSpent adds the next of them to the update. The rest wait, even for the session's return.
func (c *cursor) deleteSpent() {
	count := min(len(c.spent), directPerCommit)
	for _, key := range c.spent[:count] {
		c.update.Deleted = append(c.update.Deleted, DirectWrite{ID: c.Persistent.ID, Key: key})
	}
	c.spent = c.spent[count:]
}

// restoreDirect goes by the record, since a crash can leave messages that it does
// not know of yet, or any more.
func (k *Keeper) restoreDirect(c *cursor, stored []codec.Direct) {
	c.direct = stored[:0]
	for _, d := range stored {
		switch {
		case d.Key > c.lastDirect:
		case d.Compare(c.position) <= 0:
			c.spent = append(c.spent, d.Key)
		default:
			c.direct = append(c.direct, d)
			k.chargeDirect(c, int64(d.Cost()))
		}
	}
}
