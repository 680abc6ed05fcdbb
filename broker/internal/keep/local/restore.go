package local

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/queue"
)

// restoration is what was read before it could be put in place.
type restoration struct {
	filters []storedFilter
	wills   []route.Orphan
}

type storedFilter struct {
	id      uint64
	filter  string
	options route.Options
}

// restore loads the store's state, and indexes each backlog in its log.
func (k *Keeper) restore(now time.Time) error {
	var found restoration
	err := k.store.State(func(key string, value []byte) error {
		if err := k.restoreKey(now, key, value, &found); err != nil {
			return fmt.Errorf("reading %.80q from the store: %w", key, err)
		}
		return nil
	})
	if err == nil {
		err = k.indexLog()
	}
	if err != nil {
		return err
	}
	k.committedSeq = k.lastSeq
	k.r.RestoreWills(found.wills)
	for _, b := range k.backlogs {
		// Absence counts from now: the broker's own absence is not the client's fault.
		b.session.Persistent.LeftAt, b.session.Persistent.Restored = k.r.At(now), b.session.LastSerial()
	}
	for _, f := range found.filters {
		if b := k.backlogs[f.id]; b != nil {
			k.r.RestoreFilter(b.session, f.filter, f.options)
		} else { // a crash came between the session's deletion and its filters'
			k.set(filterKey(f.id, f.filter), nil)
		}
	}
	return nil
}

// restoreKey relies on the clock's key coming first.
func (k *Keeper) restoreKey(now time.Time, key string, value []byte, found *restoration) error {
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
			k.addBacklog(s, stored.Position.Seq)
			r.AddSession(s)
		}
		return err
	case filterPrefix:
		hexID, filter, _ := strings.Cut(rest, "/")
		if id, err := strconv.ParseUint(hexID, 16, 64); err == nil {
			options, err := codec.ParseOptions(value)
			found.filters = append(found.filters, storedFilter{id, filter, options})
			return err
		}
	case retainedPrefix:
		stored, err := codec.ParseMessage(value)
		m := stored.Load(r, queue.Position{})
		r.Retain(r.At(now), m)
		r.Pool.Release(m)
		return err
	case willPrefix:
		w, err := codec.ParseWill(value)
		k.wills[rest] = true
		found.wills = append(found.wills, route.Orphan{Client: rest, User: w.User, Will: &w.Will, Due: r.At(now).Add(route.WillDelay(w.KeepAlive))})
		return err
	}
	return codec.ErrDamaged
}

func (k *Keeper) indexLog() error {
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
