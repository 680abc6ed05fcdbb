package cluster

import (
	"context"
	"errors"
	"strings"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/keep/shared"
)

const (
	surveyInterval = time.Minute
	// streamMemory is how long a client with no persistent session can come back
	// and learn what was accepted from it.
	streamMemory = time.Hour
)

// janitor looks after what no broker has: the wills of a dead broker's clients,
// sessions that expire, and the size of the log. The oldest broker runs it, but two
// at once do no harm, since it claims a name like anyone else.
type janitor struct {
	*member
	deaths   uint64 // how many its last survey knew of
	surveyAt time.Time
	trimAt   time.Time

	mu    sync.Mutex
	tasks map[string]task
}

// task is a visit that a name is due, unless its record changes first.
type task struct {
	revision uint64
	due      time.Time
}

var errChanged = errors.New("the session has changed since the survey")

func unchangedSince(revision uint64) check {
	return func(e *entry, _ *codec.Session, _ bool) error {
		if e.seq != revision {
			return errChanged
		}
		return nil
	}
}

func (m *member) tidy(ctx context.Context) {
	j := &janitor{member: m}
	for pause(ctx, m.config.beat()/2) {
		m.peers.mu.Lock()
		oldest, deaths, bytes := m.peers.oldest, m.peers.deaths, m.peers.bytes
		m.peers.mu.Unlock()
		if oldest != m.id || m.failing() {
			j.surveyAt = time.Time{}
			continue
		}
		var err error
		if deaths != j.deaths || time.Now().After(j.surveyAt) {
			if err = j.survey(ctx); err == nil {
				j.deaths = deaths
			}
		}
		j.doTasks(ctx)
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
func (m *member) eachRecord(ctx context.Context, visit func(name string, e *entry, record *codec.Session)) error {
	return m.scan(ctx, query{subjects: []string{m.subjects.records() + "*"}}, func(e *entry) {
		name, ok := untoken(strings.TrimPrefix(e.subject, m.subjects.records()))
		record, err := codec.ParseSharedSession(e.value)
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

func (j *janitor) survey(ctx context.Context) error {
	started, tasks, living := time.Now(), map[string]task{}, map[string]bool{}
	var failure error
	err := j.eachRecord(ctx, func(name string, e *entry, record *codec.Session) {
		if delete(tasks, name); record == nil {
			return
		}
		alive, known := living[e.owner()]
		if !known {
			var err error
			alive, err = j.alive(ctx, e.owner())
			living[e.owner()], failure = alive, errors.Join(failure, err)
		}
		switch planned := j.tasks[name]; {
		case alive:
		case planned.revision == e.seq:
			tasks[name] = planned
		case !record.WillDue.IsZero():
			tasks[name] = task{e.seq, record.WillDue}
		case record.Left.IsZero(): // its broker has died
			tasks[name] = task{e.seq, started.Add(record.WillDelay)}
		case record.WillDelay > 0: // its broker was stopped, and perhaps all were
			tasks[name] = task{e.seq, later(record.Left, j.joined).Add(record.WillDelay)}
		case j.expired(record):
			tasks[name] = task{e.seq, started}
		case shared.Passed(shared.Ends(record), started.Add(nearFuture)):
			tasks[name] = task{e.seq, shared.Ends(record)}
		}
	})
	if err == nil {
		j.tasks = tasks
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

func (j *janitor) doTasks(ctx context.Context) {
	var due []string
	for name, c := range j.tasks {
		if time.Now().After(c.due) {
			due = append(due, name)
		}
	}
	inParallel(due, func(name string) {
		j.mu.Lock()
		revision := j.tasks[name].revision
		j.mu.Unlock()
		err := j.attend(ctx, name, unchangedSince(revision))
		j.mu.Lock()
		defer j.mu.Unlock()
		if delete(j.tasks, name); err != nil {
			// The change may be its own claim, whose answer was lost: look again once that is swept.
			j.surveyAt = earlier(j.surveyAt, time.Now().Add(2*(j.config.Lease+j.config.timeout())))
		}
	})
}

func (m *member) visit(ctx context.Context, name string, allowed check, work func(*shared.Visit, *codec.Session) error) error {
	claiming, cancel := context.WithTimeout(ctx, 2*(m.config.Lease+m.config.timeout()))
	defer cancel()
	return m.withName(claiming, eviction{Name: []byte(name), Behind: true}, allowed, func(stored *shared.Stored) error {
		v := m.keeper.Visit(name, stored)
		err := work(v, &stored.Record)
		v.Close(time.Now())
		return errors.Join(err, m.flush(ctx))
	})
}
