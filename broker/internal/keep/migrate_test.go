package keep_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pipit-iot/pipit/broker/internal/keep/shared/cluster"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

// internal/tools/compat does the same with the released programs.

const olderLease = "pipit.state.broker.older"

// makeFormat1 gives the stream a released broker's settings, and leaves that one's lease as it would.
func (s *natsSite) makeFormat1(js jetstream.JetStream, lease string) {
	config := s.stream().CachedInfo().Config
	config.Metadata["pipit.format"], config.Subjects = "1", []string{"pipit.msg.>", "pipit.retained.>", "pipit.state.>"}
	_, err := js.UpdateStream(s.t.Context(), config)
	must(s.t, err)
	_, err = js.Publish(s.t.Context(), olderLease, []byte(lease))
	must(s.t, err)
}

func TestAMigrationOfTheStreamCanBeCutShortAnywhere(t *testing.T) {
	for ending, olderLeft := range map[string]string{"stopped": "", "crashed": "7"} {
		t.Run(ending, func(t *testing.T) {
			t.Parallel()
			s := newSite(t)
			js, r := plainClient(t, s.server), s.start()
			p := r.connect(t, persistent("p"))
			p.subscribe("a")
			p.publish(retained("a", "kept"))
			r.stop()
			s.makeFormat1(js, olderLeft)

			outcomes := map[string]int{}
			for writes, joined := int64(1), false; !joined; writes++ {
				l := newLink(t, s.server.Addr().String())
				ctx, cancel := context.WithCancel(t.Context())
				l.last.Store(&lastWrite{writes, cancel})
				node, err := cluster.Join(ctx, cluster.Config{URL: l.url(), Lease: 100 * time.Millisecond}, route.Config{})
				if joined = err == nil; joined {
					_ = node.Close() // the link may go meanwhile
				}
				cancel()
				// These two must change together.
				config := s.stream().CachedInfo().Config
				format := config.Metadata["pipit.format"]
				if outcomes[format]++; slices.Contains(config.Subjects, "pipit.state.>") != (format == "1") {
					t.Fatalf("after %d writes, a stream of format %s takes %v", writes, format, config.Subjects)
				}
				if format != "1" && !joined {
					s.makeFormat1(js, olderLeft)
				}
			}
			if outcomes["1"] < 3 || outcomes["2"] < 2 {
				t.Errorf("the attempts ended in the formats %v", outcomes)
			}
			if _, err := js.Publish(t.Context(), olderLease, []byte("8")); err == nil {
				t.Error("an older broker can still renew its lease")
			}
			p = s.start().connect(t, persistent("p"))
			p.subscribe("+")
			p.expect("a=kept", "a=kept")
		})
	}
}

func TestAMigrationWaitsForTheOlderBrokers(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	js := plainClient(t, s.server)
	s.start().stop()
	s.makeFormat1(js, "0")
	joined := make(chan error, 1)
	go func() {
		_, err := cluster.Join(t.Context(), cluster.Config{URL: s.server.ClientURL(), Lease: lease, Wait: 2 * lease}, route.Config{})
		joined <- err
	}()
	batch := 0
	eventually(t, "the broker gives up", func() bool {
		batch++
		_, err := js.Publish(t.Context(), olderLease, fmt.Append(nil, batch))
		must(t, err)
		return len(joined) > 0
	})
	if err := <-joined; err == nil || !strings.Contains(err.Error(), "stop them all") {
		t.Errorf("got %v", err)
	}
}
