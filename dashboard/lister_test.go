package dashboard

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/codec/operation"
	"github.com/pipit-iot/pipit/internal/operate"
)

func (r *rig) lister() (s *session) {
	s = &session{lister: newLister(client.Config{Broker: r.broker.Addr, Name: "wall"})}
	r.start(func(ctx context.Context, ready func()) error {
		ready()
		return s.lister.run(ctx)
	})
	return s
}

// eventually is for state that nothing announces.
func (r *rig) eventually(what string, holds func() bool) {
	r.Helper()
	for deadline := time.Now().Add(timeout); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.Fatalf("waited in vain until %s", what)
		}
	}
}

func TestTheClientsPaneHasASessionOnlyWhileItIsShown(t *testing.T) {
	r := newRig(t)
	s := r.lister()
	own := func(s operation.Session) bool { return s.Name == "wall-clients" }
	asker := r.broker.Client(client.Config{})
	gone := func() bool {
		answer, err := operate.Ask(t.Context(), asker, operation.Clients, operation.Request{})
		return err == nil && !slices.ContainsFunc(answer.Sessions, own)
	}
	for range 2 {
		last := s.Clients().At
		s.FollowClients(true)
		r.eventually("it lists itself", func() bool { return s.Clients().At.After(last) && slices.ContainsFunc(s.Clients().Sessions, own) })
		s.FollowClients(false)
		r.eventually("its session is gone", gone)
	}
}

func TestTheClientsPaneLearnsThatItLacksTheRight(t *testing.T) {
	r := newStrictRig(t, "publish #", "subscribe #")
	s := r.lister()
	s.FollowClients(true)
	r.eventually("it knows", func() bool { return strings.Contains(s.Clients().Problem, "operat") })
}
