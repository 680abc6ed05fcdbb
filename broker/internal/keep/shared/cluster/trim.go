package cluster

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/keep/shared"
)

const (
	// keptShare of the history is left by a trim.
	keptShare = 0.75
	// purgeStep bounds one purge, during which the stream takes no writes.
	purgeStep  = 50_000
	trimPasses = 4
	// keyOverhead is about what NATS stores beside a retained message.
	keyOverhead = 192
)

// trim removes the oldest messages, once no session needs them in the log: each
// broker first stores how far its sessions have come, and the others have theirs
// copied out, or counted as lost.
func (j *janitor) trim(ctx context.Context) error {
	_, state, err := j.leases(ctx)
	if err != nil || state.Bytes <= uint64(j.config.History) {
		return err
	}
	oldest, horizon, err := j.chooseHorizon(ctx, state)
	if err != nil {
		return err
	}
	retained, err := j.measureRetained(ctx)
	if err != nil {
		return err
	}
	// Asked again, since only a broker that joins after this starts beyond the horizon.
	living, _, err := j.leases(ctx)
	if err != nil {
		return err
	}
	for id := range living {
		if err := j.ask(ctx, id, request{Advance: horizon, Retained: retained, Trimmed: oldest - 1}); err != nil {
			return err
		}
	}
	if horizon != 0 {
		err = j.trimMessages(ctx, oldest, horizon)
	}
	return errors.Join(err, j.trimGroups(ctx, oldest-1))
}

func (j *janitor) trimMessages(ctx context.Context, oldest, horizon uint64) error {
	if err := j.saveAll(ctx, horizon); err != nil {
		return err
	}
	for through := oldest - 1; through < horizon; {
		through = min(through+purgeStep, horizon)
		if err := j.stream.Purge(ctx, jetstream.WithPurgeSubject(j.subjects.messages()+">"), jetstream.WithPurgeSequence(through+1)); err != nil {
			return err
		}
	}
	j.log.Debug("trimmed the log", "through", horizon)
	return nil
}

// chooseHorizon returns the first and the last message to remove. With none, the last is 0.
func (j *janitor) chooseHorizon(ctx context.Context, state *jetstream.StreamState) (oldest, horizon uint64, err error) {
	first, err := j.stream.GetMsg(ctx, 1, jetstream.WithGetMsgSubject(j.subjects.messages()+">"))
	if errors.Is(err, jetstream.ErrMsgNotFound) || err == nil && first.Sequence > state.LastSeq {
		return state.LastSeq + 1, 0, nil
	} else if err != nil {
		return 0, 0, err
	}
	kept := keptShare * float64(j.config.History) / float64(state.Bytes)
	return first.Sequence, state.LastSeq - uint64(kept*float64(state.LastSeq-first.Sequence)), nil
}

// measureRetained counts what no trim removes.
func (j *janitor) measureRetained(ctx context.Context) (total int64, err error) {
	sizes := map[string]int64{}
	err = j.scan(ctx, query{subjects: []string{j.subjects.retained() + ">"}, sizesOnly: true}, func(e *entry) {
		size := int64(e.size())
		if size > 0 {
			size += int64(len(e.subject) + len(e.header.Get(propertiesHeader)) + keyOverhead)
		}
		total, sizes[e.subject] = total+size-sizes[e.subject], size
	})
	return total, err
}

// saveAll ends only when a second look finds no session behind the horizon.
func (j *janitor) saveAll(ctx context.Context, horizon uint64) error {
	isBehind := func(record *codec.Session) bool {
		return record != nil && record.Persistent() && record.Through < horizon
	}
	for pass := range trimPasses {
		behind := map[string]bool{}
		err := j.eachRecord(ctx, func(name string, _ *entry, record *codec.Session) {
			if delete(behind, name); isBehind(record) {
				behind[name] = true
			}
		})
		if err != nil || len(behind) == 0 && pass > 0 {
			return err
		}
		var once sync.Once
		inParallel(slices.Collect(maps.Keys(behind)), func(name string) {
			stillBehind := func(_ *entry, record *codec.Session, _ bool) error {
				if !isBehind(record) {
					return errChanged
				}
				return nil
			}
			failure := j.visit(ctx, name, stillBehind, func(v *shared.Visit, _ *codec.Session) error { return j.save(ctx, v, horizon) })
			if failure != nil && !errors.Is(failure, errChanged) {
				once.Do(func() { err = fmt.Errorf("saving the backlog of %.80q: %w", name, failure) })
			}
		})
		if err != nil {
			return err
		}
	}
	return errors.New("sessions still need the oldest messages")
}

func (j *janitor) save(ctx context.Context, v *shared.Visit, horizon uint64) error {
	for after := v.Gap.After; ; {
		messages, reached, err := j.readGap(ctx, v.Gap.Filters, after, horizon)
		if err != nil {
			return err
		}
		v.Save(time.Now(), messages, reached)
		if after = reached; after >= horizon {
			return nil
		}
	}
}
