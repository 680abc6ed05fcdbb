package local

import (
	"container/list"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/match"
	"github.com/pipit-iot/pipit/broker/internal/route/queue"
)

// manyRecipients is where an entry's list of recipients starts to cost more to read
// than its message.
const manyRecipients = 8

// idsOverhead is about what one recipient's subscription identifiers take in memory.
const idsOverhead = 64

// entry is an entry of the log that is in memory. It holds its message.
type entry struct {
	message    *queue.Message
	size       int // as it is stored
	recipients int
	pending    int // those that have yet to acknowledge it
	queues     int // those of them that have it in their queues
	idle       *list.Element
	ids        identifiers
}

// identifiers are those of the subscriptions that a message matched, by session.
type identifiers map[uint64]*match.IDs

func (ids *identifiers) note(to codec.Recipient) {
	if to.IDs == nil {
		return
	}
	if *ids == nil {
		*ids = identifiers{}
	}
	(*ids)[to.ID] = to.IDs
}

// cost is about the memory that e holds.
func (e *entry) cost() int64 { return int64(e.message.Cost() + len(e.ids)*idsOverhead) }

// cache holds every entry that is in a queue, so that all its recipients share one
// copy. It also keeps some that have many recipients, for those yet to come.
type cache struct {
	entries   map[uint64]*entry
	unused    list.List // oldest first
	idleBytes int64
}

// add takes over a hold on m.
func (c *cache) add(m *queue.Message) *entry {
	e := &entry{message: m}
	c.entries[m.Seq] = e
	return e
}

func (c *cache) use(e *entry) {
	e.queues++
	c.leaveIdle(e)
}

func (c *cache) release(r *route.Core, e *entry) {
	if e.queues--; e.queues == 0 {
		c.idle(r, e)
	}
}

// idle keeps an entry that is in no queue, if it is worth keeping.
func (c *cache) idle(r *route.Core, e *entry) {
	if e.pending == 0 || e.recipients < manyRecipients {
		c.drop(r, e)
		return
	}
	e.idle = c.unused.PushBack(e)
	c.idleBytes += e.cost()
	for c.idleBytes > r.Limits.Memory/16 {
		c.drop(r, c.unused.Front().Value.(*entry))
	}
}

func (c *cache) leaveIdle(e *entry) {
	if e.idle != nil {
		c.unused.Remove(e.idle)
		c.idleBytes -= e.cost()
		e.idle = nil
	}
}

func (c *cache) drop(r *route.Core, e *entry) {
	c.leaveIdle(e)
	delete(c.entries, e.message.Seq)
	r.Pool.Release(e.message)
}
