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
	handlers topic.Tree[[]handler] // a filter's own, and those of its groups
	added    uint64
}

type handler struct {
	filter string // as it was given
	order  uint64
	handle func(Message) error
}

// Handle sets the handler for a filter, in place of any that it had. A nil
// handler removes it. One for $share/GROUP/FILTER gets all that FILTER matches, since
// a message does not say which subscription brought it.
func (x *Mux) Handle(filter string, handle func(Message) error) error {
	if err := topic.CheckFilter(filter); err != nil {
		return err
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	x.added++
	h := handler{filter, x.added, handle}
	x.set(filter, h) // which is what Subscribe takes it for
	if _, shared, ok := topic.SplitShared(filter); ok {
		x.set(shared, h)
	}
	return nil
}

func (x *Mux) set(path string, h handler) {
	handlers := slices.DeleteFunc(x.handlers.Get(path), func(old handler) bool { return old.filter == h.filter })
	if h.handle != nil {
		handlers = append(handlers, h)
	}
	if len(handlers) == 0 {
		x.handlers.Delete(path)
	} else {
		x.handlers.Put(path, handlers)
	}
}

// Dispatch calls the matching handlers, if any, in the order in which they were
// set. It stops at the first error; the next Receive then gives the message to all
// of them again. Message.More is false, as the next may be for another handler.
func (x *Mux) Dispatch(m Message) error {
	matched := make([]handler, 0, 4)
	x.mu.RLock()
	x.handlers.Match(m.Topic, func(handlers []handler) { matched = append(matched, handlers...) })
	x.mu.RUnlock()
	slices.SortFunc(matched, func(a, b handler) int { return cmp.Compare(a.order, b.order) })
	m.More = false
	for _, h := range slices.CompactFunc(matched, func(a, b handler) bool { return a.order == b.order }) {
		if err := h.handle(m); err != nil {
			return err
		}
	}
	return nil
}
