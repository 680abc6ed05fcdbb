package local

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/queue"
)

// storedFilter is read before its session.
type storedFilter struct {
	id      uint64
	filter  string
	options route.Options
}

// restore loads the store's state, and indexes each backlog in its log.
func (k *Keeper) restore(now time.Time) error {
	var filters []storedFilter
	err := k.store.State(func(key string, value []byte) error {
		if err := k.restoreKey(now, key, value, &filters); err != nil {
			return fmt.Errorf("reading %.80q from the store: %w", key, err)
		}
		return nil
	})
	if err == nil {
		err = k.indexLog(k.r.At(now))
	}
	if err != nil {
		return err
	}
	k.committedSeq = k.lastSeq
	for _, b := range k.backlogs {
		b.session.Persistent.Restored = min(b.session.Persistent.Restored, b.session.LastSerial())
	}
	for _, f := range filters {
		if b := k.backlogs[f.id]; b != nil {
			k.r.RestoreFilter(b.session, f.filter, f.options)
		} else { // a crash came between the session's deletion and its filters'
			k.set(filterKey(f.id, f.filter), nil)
		}
	}
	return nil
}

// restoreKey relies on the clock's key coming first.
func (k *Keeper) restoreKey(now time.Time, key string, value []byte, filters *[]storedFilter) error {
	r := k.r
	switch kind, rest, _ := strings.Cut(key, "/"); kind + "/" {
	case clockKey + "/":
		lastWrite, lastSeq, err := codec.ParseClock(value)
		k.lastSeq = lastSeq
		r.ResumeAfter(lastWrite)
		return err
	case sessionPrefix:
		stored, err := codec.ParseLocalSession(value)
		if err == nil {
			s := stored.Load(r)
			s.Persistent.Restored = stored.Offered
			k.addBacklog(s, stored.Position.Seq)
			r.AddSession(s)
			// Unless the client chose a time, the broker's own absence does not count against it.
			if stored.Left.IsZero() {
				r.MarkAbsent(s, r.At(now))
			} else {
				r.MarkAbsent(s, route.Instant(stored.Left.UnixMilli()))
			}
		}
		return err
	case filterPrefix:
		hexID, filter, _ := strings.Cut(rest, "/")
		if id, err := strconv.ParseUint(hexID, 16, 64); err == nil {
			options, err := codec.ParseOptions(value)
			*filters = append(*filters, storedFilter{id, filter, options})
			return err
		}
	case retainedPrefix:
		stored, err := codec.ParseMessage(value)
		m := stored.Load(r, queue.Position{})
		r.Retain(r.At(now), m, stored.User)
		r.Pool.Release(m)
		return err
	case willPrefix:
		w, err := codec.ParseWill(value)
		k.wills[rest] = true
		r.ScheduleWill(rest, w.User, &w.Will, cmp.Or(w.Due, r.At(now).Add(w.Wait(w.KeepAlive))))
		return err
	}
	return codec.ErrDamaged
}

func (k *Keeper) indexLog(now route.Instant) error {
	for after := uint64(0); ; {
		entries, err := read(k.store.Read, after)
		if len(entries) == 0 {
			return err
		}
		for _, e := range entries {
			needed := false
			for _, to := range e.Recipients {
				if b := k.owed(to, e.seq); b != nil {
					k.owe(b, e.seq, to.Flags, e.Cost(), false)
					k.sweepBy(now, b, e.Expires)
					needed = true
				}
			}
			if after = e.seq; needed {
				k.countEntry(e.Cost(), e.size, 1)
			} else {
				k.next.removals = append(k.next.removals, e.seq)
				k.r.RequestCommit()
			}
		}
	}
}
