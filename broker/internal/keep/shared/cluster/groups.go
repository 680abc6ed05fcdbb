package cluster

import (
	"context"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/keep/shared"
)

// encodeMember replaces no earlier entry, since backlogs depend on those.
func (s subjects) encodeMember(m *codec.Member) *nats.Msg {
	return &nats.Msg{Subject: s.member(m), Data: m.Append(nil), Header: nats.Header{}}
}

func (s subjects) decodeMember(e *entry) (shared.Message, bool) {
	if !strings.HasPrefix(e.subject, s.members()) {
		return shared.Message{}, false
	}
	m, err := codec.ParseMember(e.value)
	return shared.Message{Seq: e.seq, Change: &shared.Membership{Seq: e.seq, Member: m}}, err == nil && e.subject == s.member(&m)
}

// loadGroups gives the keeper the changes that came before this member's lease.
func (f *follower) loadGroups(ctx context.Context) error {
	var changes []shared.Message
	_, err := f.read(ctx, []string{f.subjects.members() + ">"}, 0, f.first, func(e *entry) bool {
		if change, ok := f.subjects.decodeMember(e); ok {
			changes = append(changes, change)
		}
		return true
	})
	if err == nil {
		f.keeper.Arrive(time.Now(), changes, f.first)
		f.arrived.raise(f.first)
	}
	return err
}

// releaseMembers stops messages from falling to the members that were on a dead broker.
// Every broker does it, as soon as it knows, and compare-and-set lets only one succeed.
func (m *member) releaseMembers(ctx context.Context) {
	for pause(ctx, m.config.beat()) {
		for broker, members := range m.keeper.PresentMembers() {
			if alive, _ := m.alive(ctx, broker); !alive { // an error counts as alive
				inParallel(members, func(was *shared.Membership) { m.releaseMember(ctx, was) })
			}
		}
	}
}

func (m *member) releaseMember(ctx context.Context, was *shared.Membership) {
	next := was.Member
	if next.Presence = codec.Away; !next.Persistent {
		next.Presence = codec.Left
	}
	if _, err := m.swap(ctx, &entry{seq: was.Seq}, m.subjects.encodeMember(&next)); err == nil && !next.Persistent {
		m.log.Warn("a member of a group was on a broker that died, and its share until now is lost", "group", was.Filter, "broker", was.Broker)
	}
}

// trimGroups removes the changes that only entries up to through needed. The last word on a
// member that has left goes in a later trim, since a broker that is starting may just have read the others.
func (j *janitor) trimGroups(ctx context.Context, through uint64) error {
	seen, before := map[string]bool{}, map[string]uint64{}
	_, err := j.read(ctx, []string{j.subjects.members() + ">"}, 0, through, func(e *entry) bool {
		if change, ok := j.subjects.decodeMember(e); seen[e.subject] {
			before[e.subject] = e.seq
		} else if seen[e.subject] = true; !ok || change.Change.Presence == codec.Left {
			before[e.subject] = e.seq + 1
		}
		return true
	})
	for subject, seq := range before {
		if err == nil {
			err = j.stream.Purge(ctx, jetstream.WithPurgeSubject(subject), jetstream.WithPurgeSequence(seq))
		}
	}
	return err
}
