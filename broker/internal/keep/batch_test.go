package keep_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

func batchLimit(writes int) func(*server.Options) {
	return func(o *server.Options) { o.JetStreamLimits.MaxBatchSize = writes }
}

// fillCommit publishes until the next commit takes no more, and returns what it took.
func (p *peer) fillCommit() (texts []string) {
	for {
		m := message("n", fmt.Sprint(len(texts)))
		err := p.Publish(time.Now(), &m)
		if errors.Is(err, route.ErrBusy) {
			return texts
		}
		must(p.t, err)
		texts = append(texts, "n="+string(m.Payload))
	}
}

func TestABatchIsAsLargeAsNATSAllows(t *testing.T) {
	t.Parallel()
	for limit, want := range map[int]int{0: 991, 1500: 1491, 100_000: 3991} {
		t.Run(fmt.Sprint(limit), func(t *testing.T) {
			s := &natsSite{t: t, server: startNATS(t, batchLimit(limit))}
			s.config.Lease = patience
			watcher := s.start().connect(t, route.Hello{})
			watcher.subscribe("n")
			r, release := s.startHeld()
			p := r.connect(t, route.Hello{Will: &route.Will{Topic: "n", Payload: []byte("gone"), Retain: true}})
			texts := p.fillCommit()
			if len(texts) != want {
				t.Errorf("a commit takes %d messages, want %d", len(texts), want)
			}
			p.leave(route.Dropped) // whose will must fit too
			release()
			watcher.expect(append(texts, "n=gone")...)
		})
	}
}

func TestABrokerJoinsAgainWhenNATSLowersItsBatchLimit(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	sameStore := func(o *server.Options) { o.StoreDir = folder }
	s := &natsSite{t: t, server: startNATS(t, sameStore, batchLimit(2000))}
	s.config.Outage = 2 * patience // which must not be what ends the membership
	r, release := s.startHeld()
	p := r.connect(t, route.Hello{})
	p.fillCommit()
	ticket := p.Ticket()

	s.server.Shutdown()
	s.server.WaitForShutdown()
	s.server = startNATS(t, sameStore)
	t.Cleanup(r.stop) // before this server does
	r.link.point(s.server.Addr().String())
	release()
	if why, stored := p.awaitClose(), entries(t, s.stream(), "pipit.msg.n"); why != route.Unavailable || p.Settled(ticket) || stored > 0 {
		t.Fatalf("closed as %v, with %d messages stored; acknowledged: %v", why, stored, p.Settled(ticket))
	}
	p = r.connect(t, route.Hello{})
	p.subscribe("n")
	messages, texts := numbered("n", 0, 3000)
	p.publish(messages...)
	p.expect(texts...)
}
