package client

import (
	"cmp"
	"slices"
	"sync"

	"github.com/pipit-iot/pipit/internal/topic"
)

// Mux hands each message to the handlers whose filters match it, at a cost that
// does not grow with the filters that do not. Give its Dispatch to Receive. It
// subscribes to nothing by itself.
//
// The zero value is ready. It is safe for concurrent use, also by its handlers.
type Mux struct {
	mu       sync.RWMutex
	handlers topic.Tree[handler]
	added    uint64
}

type handler struct {
	order  uint64
	handle func(Message) error
}

// Handle sets the handler for a filter, in place of any that it had. A nil
// handler removes it.
func (x *Mux) Handle(filter string, handle func(Message) error) error {
	if err := topic.CheckFilter(filter); err != nil {
		return err
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.added++; handle == nil {
		x.handlers.Delete(filter)
	} else {
		x.handlers.Put(filter, handler{x.added, handle})
	}
	return nil
}

// Dispatch calls the matching handlers, if any, in the order in which they were
// set. It stops at the first error; the next Receive then gives the message to all
// of them again. Message.More is false, as the next may be for another handler.
func (x *Mux) Dispatch(m Message) error {
	matched := make([]handler, 0, 4)
	x.mu.RLock()
	x.handlers.Match(m.Topic, func(h handler) { matched = append(matched, h) })
	x.mu.RUnlock()
	slices.SortFunc(matched, func(a, b handler) int { return cmp.Compare(a.order, b.order) })
	m.More = false
	for _, h := range matched {
		if err := h.handle(m); err != nil {
			return err
		}
	}
	return nil
}
