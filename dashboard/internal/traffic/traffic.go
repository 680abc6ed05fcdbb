// Package traffic owns a bounded record of the topics that were seen, with the
// latest message of each. It knows nothing of rooms, sockets or terminals.
package traffic

import (
	"bytes"
	"container/list"
	"math"
	"strconv"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/series"
)

// The bounds of a Table.
const (
	MaxTopics       = 5000
	MaxPayloadBytes = 2048

	historyLength  = 100
	maxNumberBytes = 32
)

// A Topic is what is remembered of one topic. A copy stays valid.
type Topic struct {
	Name     string
	Payload  string // the start of the latest message
	Size     int    // of the whole of it
	MadeAt   time.Time
	Retained bool
	Count    uint64
	History  series.Series // of the payloads that were numbers
}

// A Table holds the MaxTopics most recently active topics. The zero Table is
// ready to use, by one goroutine at a time.
type Table struct {
	Messages, Bytes uint64
	Forgotten       uint64 // topics that made way for others

	byName map[string]*list.Element
	recent list.List // of *Topic, the latest first
}

// Record notes one message.
func (t *Table) Record(name string, payload []byte, madeAt time.Time, retained bool) {
	t.Messages++
	t.Bytes += uint64(len(payload))
	topic := t.touch(name)
	if retained && topic.Count > 0 && topic.Size == len(payload) && bytes.HasPrefix(payload, []byte(topic.Payload)) {
		return // the same message, brought again by another subscription
	}
	topic.Payload = string(payload[:min(len(payload), MaxPayloadBytes)])
	topic.Size, topic.MadeAt, topic.Retained = len(payload), madeAt, retained
	topic.Count++
	if value, ok := number(payload); ok {
		topic.History = topic.History.Add(series.Sample{At: madeAt, Value: value}, historyLength)
	}
}

func (t *Table) touch(name string) *Topic {
	if element := t.byName[name]; element != nil {
		t.recent.MoveToFront(element)
		return element.Value.(*Topic)
	}
	if t.byName == nil {
		t.byName = map[string]*list.Element{}
	}
	if len(t.byName) == MaxTopics {
		delete(t.byName, t.recent.Remove(t.recent.Back()).(*Topic).Name)
		t.Forgotten++
	}
	topic := &Topic{Name: name}
	t.byName[name] = t.recent.PushFront(topic)
	return topic
}

// Topics returns a copy of every topic, the most recently active first.
func (t *Table) Topics() []Topic {
	topics := make([]Topic, 0, len(t.byName))
	for element := t.recent.Front(); element != nil; element = element.Next() {
		topics = append(topics, *element.Value.(*Topic))
	}
	return topics
}

func number(payload []byte) (float32, bool) {
	if len(payload) > maxNumberBytes {
		return 0, false
	}
	value, err := strconv.ParseFloat(string(bytes.TrimSpace(payload)), 32)
	return float32(value), err == nil && !math.IsNaN(value) && !math.IsInf(value, 0)
}
