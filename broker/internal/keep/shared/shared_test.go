package shared_test

import (
	"slices"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/shared"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

type sleeper struct{}

func (sleeper) Wake() {}

// Messages fall to a member between the entries of its joining and its leaving, however late those arrive.
func TestAGroupIsFollowedUntilItsMembersLeavingHasArrived(t *testing.T) {
	const filter = "$share/g/job"
	now, hello := time.Now(), route.Hello{Name: "p", Persistent: true}
	k, err := shared.New(now, route.Config{}, nil)
	if err != nil {
		t.Fatal(err)
	}
	k.Join("broker", 1, 999)
	k.Offer(&hello, &shared.Stored{})
	c, err := k.Router().Connect(now, &hello, sleeper{})
	if err == nil {
		_, err = c.Subscribe(now, filter, route.Options{Shared: true})
	}
	if err != nil {
		t.Fatal(err)
	}
	var changes []shared.Message
	commit := func(seq uint64) {
		next := k.Seal(now)
		for _, m := range next.Updates[0].Members {
			changes = append(changes, shared.Message{Seq: seq, Change: &shared.Membership{Seq: seq, Member: m}})
		}
		k.Settle(next, seq)
	}
	commit(2)
	k.Arrive(now, nil, 2)
	k.Due().Complete(now)
	commit(3)
	c.Unsubscribe(now, filter)
	commit(4)
	for i, change := range changes {
		if !slices.Contains(k.Filters(), "job") {
			t.Errorf("it is not followed after %d of the changes", i)
		}
		k.Arrive(now, []shared.Message{change}, change.Seq)
	}
	if len(changes) != 2 || len(k.Filters()) != 0 {
		t.Errorf("after %d changes, %q are followed", len(changes), k.Filters())
	}
}
