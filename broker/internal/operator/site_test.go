package operator_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/codec/operation"
	"github.com/pipit-iot/pipit/internal/operate"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

func TestListHasConnectedAndAbsentSessions(t *testing.T) {
	onEverySite(t, broker.Config{}, func(s *site) {
		s.retain("valve/before")
		shed := s.join(client.Config{Name: "shed", Persistent: true}, "valve/1", "+/1", "old")
		must(s.T, shed.Unsubscribe(s.Context(), "old"))
		must(s.T, shed.Close())
		s.join(client.Config{Name: "hall\xff"}, "b", "a")
		s.retain("valve/1", "valve/1", "pump/1", "old", "valve/2")

		hall, _ := s.find("hall\xff")
		if !hall.Connected || hall.Persistent || hall.Protocol != "native" || hall.Address != "127.0.0.1" || !slices.Equal(hall.Filters, []string{"a", "b"}) {
			s.Errorf("the connected one is %+v", hall)
		}
		for range 2 {
			away, _ := s.find("shed")
			if away.Connected || !away.Persistent || away.Queued != 3 || away.QueuedMore || away.QueuedBytes == 0 || !slices.Equal(away.Filters, []string{"+/1", "valve/1"}) {
				s.Errorf("the absent one is %+v", away)
			}
			s.restart()
		}
	})
}

func TestListCountsNoOwnMessagesAndHidesNoShareOfAGroup(t *testing.T) {
	onEverySite(t, broker.Config{}, func(s *site) {
		quiet := s.join(client.Config{Name: "quiet", Persistent: true})
		must(s.T, quiet.SubscribeWith(s.Context(), client.SubscribeOptions{NoLocal: true}, "own"))
		must(s.T, quiet.Publish(s.Context(), "own", nil))
		must(s.T, quiet.Close())
		member := s.join(client.Config{Name: "worker", Persistent: true})
		must(s.T, member.SubscribeWith(s.Context(), client.SubscribeOptions{Group: "g"}, "job"))
		must(s.T, member.Close())
		s.retain("job", "own")
		if quiet, _ := s.find("quiet"); quiet.Queued != 1 {
			s.Errorf("with no-local it is %+v", quiet)
		}
		if worker, _ := s.find("worker"); worker.Queued != 1 && !worker.QueuedMore || !slices.Equal(worker.Filters, []string{"$share/g/job"}) {
			s.Errorf("in a group it is %+v", worker)
		}
	})
}

func TestLongListComesInPiecesWithinTheMessageLimit(t *testing.T) {
	onEverySite(t, broker.Config{Limits: broker.Limits{Message: 1000, Queue: 32 << 10}}, func(s *site) {
		var filters []string
		for i := range 1000 {
			filters = append(filters, fmt.Sprintf("%0300d", i))
		}
		s.join(client.Config{Name: "greedy", Window: 64}, filters...)
		if greedy, _ := s.find("greedy"); !slices.Equal(greedy.Filters, filters) {
			s.Errorf("it has %d filters", len(greedy.Filters))
		}
	})
}

func TestKickPublishesTheWillAndKeepsTheSession(t *testing.T) {
	onEverySite(t, broker.Config{}, func(s *site) {
		watcher := s.join(client.Config{}, "gone")
		ended := make(chan error, 16)
		s.join(client.Config{Name: "shed", Persistent: true, Will: &client.Will{Topic: "gone"}, OnEvent: func(e client.Event) {
			if e.Kind == client.Disconnected {
				ended <- e.Err
			}
		}}, "valve")
		if answer, err := s.ask(operation.Kick, operation.Request{Name: "shed"}); err != nil || !answer.Connected {
			s.Fatalf("got %+v and %v", answer, err)
		}
		testbroker.Take(s.T, watcher, 1)
		fails(s.T, <-ended, "operator")
		if shed, _ := s.find("shed"); len(shed.Filters) != 1 {
			s.Errorf("it is now %+v", shed)
		}
	})
}

func TestOnlyDiscardEndsAnAbsentSession(t *testing.T) {
	onEverySite(t, broker.Config{}, func(s *site) {
		must(s.T, s.join(client.Config{Name: "shed", Persistent: true}, "valve").Close())
		s.retain("valve")
		for name, cause := range map[operation.Name]string{"shed": "--discard", "barn": "no session", "": "no name", "operator": "that asks"} {
			_, err := s.ask(operation.Kick, operation.Request{Name: name})
			fails(s.T, err, cause)
		}
		if answer, err := s.ask(operation.Kick, operation.Request{Name: "shed", Discard: true}); err != nil || answer.Connected {
			s.Fatalf("got %+v and %v", answer, err)
		}
		s.restart()
		_, err := s.ask(operation.Kick, operation.Request{Name: "shed", Discard: true})
		fails(s.T, err, "no session")
		s.expect(s.join(client.Config{Name: "shed", Persistent: true}, "end"))
	})
}

func TestClearIsSilentAndLasts(t *testing.T) {
	onEverySite(t, broker.Config{}, func(s *site) {
		watcher := s.join(client.Config{}, "end", "state/hall")
		names := []string{"state", "state/hall", "states", "$private/hall", "$SYS/broker/connection/old/state"}
		for i := range 1500 {
			names = append(names, fmt.Sprint("state/plug/", i))
		}
		s.retain(names...)
		for _, step := range []struct {
			filter string
			count  int
		}{{"+/hall", 1}, {"state/#", 1501}, {"state/#", 0}, {"$SYS/#", 1}} {
			if answer, err := s.ask(operation.Clear, operation.Request{Filter: step.filter}); err != nil || answer.Cleared != step.count {
				s.Fatalf("%s: got %+v and %v", step.filter, answer, err)
			}
		}
		s.expect(watcher, "state/hall=x")
		s.restart()
		s.expect(s.join(client.Config{}, "#", "$private/#"), "states=x", "$private/hall=x")
		for filter, cause := range map[string]string{"a#": "whole level", "": "empty"} {
			_, err := s.ask(operation.Clear, operation.Request{Filter: filter})
			fails(s.T, err, cause)
		}
	})
}

func TestNobodyElseSeesRequestsOrAnswers(t *testing.T) {
	onEverySite(t, broker.Config{}, func(s *site) {
		spy := s.near.Client(client.Config{})
		must(s.T, spy.Subscribe(s.Context(), "#", "$SYS/control/#"))
		s.find("")
		s.expect(spy)
		fails(s.T, spy.Publish(s.Context(), operation.AnswerTopic, nil), "")

		_, err := operate.Ask(testbroker.Context(s.T), s.join(client.Config{Name: "kept", Persistent: true}), operation.Clients, operation.Request{})
		fails(s.T, err, "not persistent")
	})
}

func withRules(t *testing.T, rules string) broker.Config {
	file := filepath.Join(t.TempDir(), "users")
	must(t, os.WriteFile(file, []byte("anonymous\n"+rules), 0o600))
	return broker.Config{Users: file}
}

func TestNoTopicRuleMakesAnOperator(t *testing.T) {
	b := testbroker.Start(t, withRules(t, "  allow publish #\n  allow subscribe #\n  allow publish $SYS/#\n  allow subscribe $SYS/#\n"))
	s := &site{T: t, operator: b.Client(client.Config{})}
	for _, verb := range []string{operation.Clients, operation.Kick, operation.Clear} {
		if _, err := s.ask(verb, operation.Request{Name: "a", Filter: "#"}); !errors.Is(err, client.ErrDenied) {
			t.Errorf("%s: got %v", verb, err)
		}
	}
}

func TestClearNeedsNoRuleToReadAndFreesAUsersLimit(t *testing.T) {
	onEverySite(t, withRules(t, "  operator\n  allow publish a/+\n  limit retained 15kB\n"), func(s *site) {
		ctx, c, large := testbroker.Context(s.T), s.join(client.Config{}), make([]byte, 10_000)
		must(s.T, c.Publish(ctx, "a/1", large, client.Retain()))
		fails(s.T, c.Publish(ctx, "a/2", large, client.Retain()), "limit")
		if answer, err := s.ask(operation.Clear, operation.Request{Filter: "#"}); err != nil || answer.Cleared != 1 {
			s.Fatalf("got %+v and %v", answer, err)
		}
		for c.Publish(ctx, "a/2", large, client.Retain()) != nil { // another broker learns of it a moment later
			must(s.T, ctx.Err())
		}
	})
}
