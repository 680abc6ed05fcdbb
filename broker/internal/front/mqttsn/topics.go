package mqttsn

import (
	"math"

	"github.com/pipit-iot/pipit/internal/ring"
)

const (
	// maxTopics is well below the 65,534 ids that there are, so that an id which
	// was dropped stays unused for long.
	maxTopics     = 16 << 10
	aliasOverhead = 128
)

// alias is the id of a name for one client.
type alias struct {
	id      uint16
	name    string
	known   bool // the client has been told the id
	refused bool // it wants no messages under this name
	inUse   bool // it may publish under the id, which therefore stays
	byName  bool // it expects this id even if the topic is predefined or short
}

// topicTable holds one client's ids, so that a stale id never reaches another
// client's topic.
type topicTable struct {
	share   *share
	byID    map[uint16]*alias
	byName  map[string]*alias
	offered ring.Ring[*alias] // made for deliveries, oldest first
	last    uint16
}

func aliasCost(name string) int { return len(name) + aliasOverhead }

// claim returns an alias that the client asked for, or nil at a limit.
func (t *topicTable) claim(name string) *alias {
	a := t.byName[name]
	if a == nil {
		a = t.add(name)
	}
	if a != nil {
		a.known, a.refused, a.inUse = true, false, true
	}
	return a
}

// offer returns an alias for a delivery, or nil at a limit.
func (t *topicTable) offer(name string) *alias {
	a := t.byName[name]
	if a == nil {
		if a = t.add(name); a != nil {
			t.offered.Push(a)
		}
	}
	return a
}

// add makes room at the cost of old offers, so that a wildcard can match any
// number of names.
func (t *topicTable) add(name string) *alias {
	for len(t.byID) >= maxTopics || !t.share.fits(aliasCost(name)) {
		if t.offered.Len() == 0 {
			return nil
		}
		if old := t.offered.Pop(); !old.inUse {
			t.remove(old)
		}
	}
	for t.last++; t.last == 0 || t.last == math.MaxUint16 || t.byID[t.last] != nil; {
		t.last++
	}
	if t.byID == nil {
		t.byID, t.byName = map[uint16]*alias{}, map[string]*alias{}
	}
	a := &alias{id: t.last, name: name}
	t.byID[a.id], t.byName[name] = a, a
	t.share.charge(aliasCost(name))
	return a
}

func (t *topicTable) remove(a *alias) {
	delete(t.byID, a.id)
	delete(t.byName, a.name)
	t.share.charge(-aliasCost(a.name))
}

// markUnregistered is for a client that connects again, and may have lost its own table.
func (t *topicTable) markUnregistered() {
	for _, a := range t.byID {
		a.known, a.refused = false, false
	}
}

func (t *topicTable) clear() {
	for _, a := range t.byID {
		t.remove(a)
	}
	*t = topicTable{share: t.share}
}
