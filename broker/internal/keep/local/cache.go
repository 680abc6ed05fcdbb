package local

import (
	"container/list"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/queue"
)

// manyRecipients is where an entry's list of recipients starts to cost more to read
// than its message.
const manyRecipients = 8

// entry is an entry of the log that is in memory. It holds its message.
type entry struct {
	message    *queue.Message
	size       int // as it is stored
	recipients int
	pending    int // those that have yet to acknowledge it
	queues     int // those of them that have it in their queues
	idle       *list.Element
}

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
	c.idleBytes += int64(e.message.Cost())
	for c.idleBytes > r.Limits.Memory/16 {
		c.drop(r, c.unused.Front().Value.(*entry))
	}
}

func (c *cache) leaveIdle(e *entry) {
	if e.idle != nil {
		c.unused.Remove(e.idle)
		c.idleBytes -= int64(e.message.Cost())
		e.idle = nil
	}
}

func (c *cache) drop(r *route.Core, e *entry) {
	c.leaveIdle(e)
	delete(c.entries, e.message.Seq)
	r.Pool.Release(e.message)
}
