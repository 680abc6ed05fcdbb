package cluster

import (
	"context"
	"errors"
	"strings"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

const (
	surveyInterval = time.Minute
	// streamMemory is how long a client with no persistent session can come back
	// and learn what was accepted from it.
	streamMemory = time.Hour
)

// janitor looks after what no broker has: the wills of a dead broker's clients,
// sessions that expire, and the size of the log. The eldest broker runs it, but two
// at once do no harm, since it claims a name like anyone else.
type janitor struct {
	*member
	deaths   uint64 // how many its last survey knew of
	surveyAt time.Time
	trimAt   time.Time

	mu     sync.Mutex
	chores map[string]chore
}

// chore is a visit that a name is due, unless its record changes first.
type chore struct {
	revision uint64
	due      time.Time
}

var errOvertaken = errors.New("the session has changed since the survey")

func (m *member) tidy(ctx context.Context) {
	j := &janitor{member: m}
	for pause(ctx, m.config.beat()/2) {
		m.peers.mu.Lock()
		eldest, deaths, bytes := m.peers.eldest, m.peers.deaths, m.peers.bytes
		m.peers.mu.Unlock()
		if eldest != m.id || m.failing() {
			j.surveyAt = time.Time{}
			continue
		}
		var err error
		if deaths != j.deaths || time.Now().After(j.surveyAt) {
			if err = j.survey(ctx); err == nil {
				j.deaths = deaths
			}
		}
		j.doChores(ctx)
		if started := time.Now(); bytes > uint64(m.config.History) && started.After(j.trimAt) {
			err = errors.Join(err, j.trim(ctx))
			j.trimAt, j.surveyAt = time.Now().Add(max(2*m.config.beat(), time.Since(started))), time.Time{}
		}
		if err != nil && ctx.Err() == nil {
			m.log.Warn("tidying the stream failed, and will be tried again", "error", err)
		}
	}
}

// eachRecord shows the latest revision of a name last, with a nil record if it is deleted.
func (m *member) eachRecord(ctx context.Context, visit func(name string, e *entry, record *route.Record)) error {
	return m.scan(ctx, query{subjects: []string{m.subjects.records() + "*"}}, func(e *entry) {
		name, ok := untoken(strings.TrimPrefix(e.subject, m.subjects.records()))
		record, err := route.ParseRecord(e.value)
		switch {
		case ok && err == nil:
			visit(name, e, &record)
		case ok && len(e.value) == 0:
			visit(name, e, nil)
		default:
			m.log.Warn("a session's record is damaged", "subject", e.subject)
		}
	})
}

func (j *janitor) expired(record *route.Record) bool {
	life := j.router.Limits().Absence
	if !record.Persistent() {
		life = min(life, streamMemory)
	}
	return !record.Left.IsZero() && time.Since(record.Left) >= life
}

func (j *janitor) survey(ctx context.Context) error {
	started, chores, living := time.Now(), map[string]chore{}, map[string]bool{}
	var failure error
	err := j.eachRecord(ctx, func(name string, e *entry, record *route.Record) {
		if delete(chores, name); record == nil {
			return
		}
		alive, known := living[e.owner()]
		if !known {
			var err error
			alive, err = j.alive(ctx, e.owner())
			living[e.owner()], failure = alive, errors.Join(failure, err)
		}
		switch planned := j.chores[name]; {
		case alive:
		case planned.revision == e.seq:
			chores[name] = planned
		case record.Left.IsZero(): // its broker has died
			chores[name] = chore{e.seq, started.Add(record.Patience)}
		case record.Patience > 0: // its broker was stopped, and perhaps all were
			chores[name] = chore{e.seq, later(record.Left, j.joined).Add(record.Patience)}
		case j.expired(record):
			chores[name] = chore{e.seq, started}
		}
	})
	if err == nil {
		j.chores = chores
		j.surveyAt = started.Add(max(min(surveyInterval, j.router.Limits().Absence), 20*time.Since(started)))
	}
	return errors.Join(err, failure)
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

func earlier(a, b time.Time) time.Time {
	if a.Before(b) {
		return a
	}
	return b
}

func (j *janitor) doChores(ctx context.Context) {
	var due []string
	for name, c := range j.chores {
		if time.Now().After(c.due) {
			due = append(due, name)
		}
	}
	inParallel(due, func(name string) {
		j.mu.Lock()
		revision := j.chores[name].revision
		j.mu.Unlock()
		unchanged := func(e *entry, _ *route.Record, _ bool) error {
			if e.seq != revision {
				return errOvertaken
			}
			return nil
		}
		err := j.visit(ctx, name, unchanged, func(v *route.Visit, record *route.Record) error {
			err := v.PublishWill(time.Now())
			if j.expired(record) {
				v.Expire()
			}
			return err
		})
		if err != nil && !errors.Is(err, errOvertaken) && ctx.Err() == nil {
			j.log.Warn("cannot look after an absent session", "client", name, "error", err)
		}
		j.mu.Lock()
		defer j.mu.Unlock()
		if delete(j.chores, name); err != nil {
			// The change may be its own claim, whose answer was lost: look again once that is swept.
			j.surveyAt = earlier(j.surveyAt, time.Now().Add(2*(j.config.Lease+j.config.timeout())))
		}
	})
}

func (j *janitor) visit(ctx context.Context, name string, allowed check, work func(*route.Visit, *route.Record) error) error {
	claiming, cancel := context.WithTimeout(ctx, 2*(j.config.Lease+j.config.timeout()))
	defer cancel()
	return j.withName(claiming, eviction{Name: []byte(name), Behind: true}, allowed, func(kept *route.Kept) error {
		v, err := j.shared.Visit(time.Now(), name, kept)
		if err != nil {
			return err
		}
		err = work(v, &kept.Record)
		v.Close(time.Now())
		return errors.Join(err, j.flush(ctx))
	})
}
