package route

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// restore loads the store's state, and measures each backlog in its log.
func (r *Router) restore(now time.Time) error {
	j := &r.journal
	filters := map[uint64][]storedFilter{}
	err := j.store.State(func(key string, value []byte) error {
		if err := r.restoreKey(key, value, filters); err != nil {
			return fmt.Errorf("reading %.80q from the store: %w", key, err)
		}
		return nil
	})
	if err != nil {
		return err
	}
	at := r.clock.at(now)
	r.tidiedAt, j.committedSeq = at, j.lastSeq
	for client, o := range r.orphans {
		o.due += at
		r.orphans[client] = o
	}
	if err := r.measureBacklogs(); err != nil {
		return err
	}
	for _, s := range r.sessions {
		b := s.backlog
		// Absence counts from now: the broker's own absence is not the client's fault.
		b.leftAt, b.restored = at, s.acked+uint64(b.count)
		for _, f := range filters[b.id] {
			r.subscribe(s, f.filter, f.qos)
		}
	}
	return nil
}

type storedFilter struct {
	filter string
	qos    uint8
}

func (r *Router) restoreKey(key string, value []byte, filters map[uint64][]storedFilter) error {
	record := reader{rest: value}
	switch kind, rest, _ := strings.Cut(key, "/"); kind + "/" {
	case clockKey + "/":
		var lastWrite instant
		lastWrite, r.journal.lastSeq = record.clock()
		r.clock.resumeAfter(lastWrite)
	case sessionPrefix:
		r.addSession(record.session())
	case filterPrefix:
		hexID, filter, _ := strings.Cut(rest, "/")
		id, err := strconv.ParseUint(hexID, 16, 64)
		if err != nil {
			return errDamaged
		}
		filters[id] = append(filters[id], storedFilter{filter, uint8(record.number())})
	case retainedPrefix:
		m := record.message()
		r.retain(&message{topic: r.topicNamed(m.topic), data: m.payload, made: m.made, qos: m.qos})
	case willPrefix:
		will, user, keepAlive := record.will()
		r.orphans[rest] = orphan{rest, user, will, instant(0).add(keepAlive * 3 / 2)}
	default:
		return errDamaged
	}
	return record.err
}

func (r *Router) measureBacklogs() error {
	j := &r.journal
	for after := uint64(0); ; {
		entries, err := j.readLog(after)
		if len(entries) == 0 {
			return err
		}
		for _, e := range entries {
			after = e.seq
			for _, d := range e.owed {
				if s := j.debtor(d, e.seq); s != nil {
					if s.backlog.count++; s.backlog.count == 1 {
						s.backlog.loaded = e.seq - 1
					}
					s.backlog.bytes += int64(e.cost())
				}
			}
			j.logBytes += int64(e.cost())
			j.removeIfRepaid(&e.stored, e.cost())
		}
	}
}
