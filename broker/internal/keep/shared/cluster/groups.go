package cluster

import (
	"cmp"
	"context"
	"strings"
	"sync"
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

// releaseMembers stops messages from falling to members that were on a dead broker, or have
// lost the right. Every broker does it, as soon as it knows, and compare-and-set lets one succeed.
func (m *member) releaseMembers(ctx context.Context) {
	for pause(ctx, m.config.beat()) {
		present, denied := m.keeper.Members()
		inParallel(denied, func(was *shared.Membership) {
			if m.changePresence(ctx, was, codec.Left) != 0 {
				m.log.Warn("an absent member may no longer read its group, and is out of it until it connects", "client", was.Name, "group", was.Filter)
			}
		})
		for broker, members := range present {
			if alive, _ := m.alive(ctx, broker); !alive { // an error counts as alive
				m.releaseFrom(ctx, broker, members)
			}
		}
	}
}

// changePresence returns where the change is in the log, or 0 if the member has changed meanwhile.
func (m *member) changePresence(ctx context.Context, was *shared.Membership, presence codec.Presence) uint64 {
	next := was.Member
	next.Presence, next.Broker = presence, ""
	seq, _ := m.swap(ctx, &entry{seq: was.Seq}, m.subjects.encodeMember(&next)) // the next round tries again
	return seq
}

// releaseFrom also counts what has fallen to temporary members since their broker was last heard of.
func (m *member) releaseFrom(ctx context.Context, broker string, members []*shared.Membership) {
	var mu sync.Mutex
	gone, through := map[string]map[uint64]bool{}, uint64(0)
	inParallel(members, func(was *shared.Membership) {
		if was.Persistent {
			m.changePresence(ctx, was, codec.Away)
		} else if seq := m.changePresence(ctx, was, codec.Left); seq != 0 {
			mu.Lock()
			defer mu.Unlock()
			if gone[was.Filter] == nil {
				gone[was.Filter] = map[uint64]bool{}
			}
			gone[was.Filter][was.ID], through = true, max(through, seq)
		}
	})
	for group, ids := range gone {
		if m.catchUp(ctx, through) != nil {
			return
		}
		lost, err := m.keeper.CountShares(group, ids, func(filter string, visit func(*shared.Message)) error {
			prefix, after := m.subjects.messages(), cmp.Or(m.peers.lastHeard(broker), m.first)
			_, err := m.read(ctx, coverOf([]string{filter}).under(prefix), after, through, func(e *entry) bool {
				if message, ok := decode(e, prefix); ok {
					visit(&message)
				}
				return true
			})
			return err
		})
		m.log.Warn("temporary members of a group died with their broker, and their share may be lost",
			"group", group, "broker", broker, "messages", lost, "counted_all", err == nil)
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
	// Each is a request of its own, and the rest must not keep the next trim waiting.
	started := time.Now()
	for subject, seq := range before {
		if err == nil && time.Since(started) < j.config.beat() {
			err = j.stream.Purge(ctx, jetstream.WithPurgeSubject(subject), jetstream.WithPurgeSequence(seq))
		}
	}
	return err
}
