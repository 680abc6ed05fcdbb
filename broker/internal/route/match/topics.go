// Package match finds the subscribers of a topic. It owns the table of topics, the
// index of filters and the cache between the two. It must not know what a session
// or a message is, and takes no lock.
package match

import (
	"container/list"
	"iter"
	"maps"
	"strings"
)

const (
	topicOverhead = 192
	// nodeCost is about what one level of a path costs in a topic.Tree.
	nodeCost = 256
	// idleTopicBytes bounds the topics that nobody holds. They are kept for their
	// ids and their cached targets, and forgotten oldest first.
	idleTopicBytes = 8 << 20
)

// TopicCost is about how many bytes a Topic of this name takes.
func TopicCost(name string) int64 { return int64(len(name) + topicOverhead) }

// PathCost is about how many bytes a name or filter takes in a tree.
func PathCost(path string) int64 { return int64(len(path) + nodeCost*(1+strings.Count(path, "/"))) }

// Topic is an entry in the table. An id is never given out twice, so a name that
// was forgotten comes back under a new one.
type Topic struct {
	ID   uint64
	Name string

	holders int
	idle    *list.Element
	// Its targets are Index.cache[start:end], while the generation is the index's.
	generation uint64
	start, end int32
}

// Topics is the table of topics. The zero value is empty.
type Topics struct {
	byName    map[string]*Topic
	lastID    uint64
	idle      list.List
	idleBytes int64
}

// Len is the number of topics.
func (ts *Topics) Len() int { return len(ts.byName) }

// All yields the topics in no order. The table may change meanwhile, as a map may.
func (ts *Topics) All() iter.Seq[*Topic] { return maps.Values(ts.byName) }

// Find returns the topic of a name, or nil, and counts as a use of it.
func (ts *Topics) Find(name []byte) *Topic {
	t := ts.byName[string(name)]
	if t != nil && t.idle != nil {
		ts.idle.MoveToBack(t.idle)
	}
	return t
}

// Intern finds or makes the topic of a valid name.
func (ts *Topics) Intern(name string) *Topic {
	t := ts.byName[name]
	if t == nil {
		if ts.byName == nil {
			ts.byName = map[string]*Topic{}
		}
		ts.lastID++
		t = &Topic{ID: ts.lastID, Name: name, holders: 1}
		ts.byName[name] = t
		ts.Release(t)
	}
	return t
}

// Hold keeps t in the table until Release.
func (ts *Topics) Hold(t *Topic) {
	if t.holders++; t.idle != nil {
		ts.leaveIdle(t)
	}
}

// Release undoes one Hold.
func (ts *Topics) Release(t *Topic) {
	if t.holders--; t.holders > 0 {
		return
	}
	t.idle = ts.idle.PushBack(t)
	ts.idleBytes += TopicCost(t.Name)
	for ts.idleBytes > idleTopicBytes {
		oldest := ts.idle.Front().Value.(*Topic)
		ts.leaveIdle(oldest)
		delete(ts.byName, oldest.Name)
	}
}

func (ts *Topics) leaveIdle(t *Topic) {
	ts.idle.Remove(t.idle)
	ts.idleBytes -= TopicCost(t.Name)
	t.idle = nil
}
