package operator_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/local"
	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
	"github.com/pipit-iot/pipit/broker/internal/operator"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/codec/operation"
)

// A bench is an operator and a router at work, with no front.
type bench struct {
	*testing.T
	*route.Router
	stop func()
}

func newBench(t *testing.T, disk store.Store) *bench {
	keeper, err := local.New(time.Now(), route.Config{Limits: route.Limits{Sessions: 200_000}}, disk)
	must(t, err)
	b := &bench{T: t, Router: keeper.Router()}
	o := operator.New(b.Router, keeper, slog.New(slog.DiscardHandler))
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { _ = keeper.Run(ctx) }) // fails with the disk
	running.Go(func() { _ = o.Run(ctx) })
	b.stop = func() { cancel(); running.Wait() }
	t.Cleanup(b.stop)
	return b
}

type peer struct {
	*route.Conn
	b     *bench
	woken route.Signal
}

func (p *peer) Wake() { p.woken.Raise() }

func (b *bench) join(hello route.Hello) (p *peer) {
	p = &peer{b: b, woken: route.NewSignal()}
	var err error
	if b.MustAdmit(&hello) {
		must(b.T, b.Admit(b.Context(), &hello))
	}
	p.Conn, err = b.Connect(time.Now(), &hello, p)
	must(b.T, err)
	return p
}

func (p *peer) send(verb, request string) error {
	return p.Publish(time.Now(), &route.Publication{Topic: []byte(operation.Topic(verb)), Payload: []byte(request), QoS: 1})
}

func (p *peer) retain(name string) {
	must(p.b.T, p.Publish(time.Now(), &route.Publication{Topic: []byte(name), Payload: []byte("x"), Retain: true}))
}

func (p *peer) ask(verb, request string) operation.Answer {
	must(p.b.T, p.send(verb, request))
	return p.answer()
}

func (p *peer) answer() (answer operation.Answer) {
	var encoded []byte
	for last := false; ; {
		var serial uint64
		p.Drain(time.Now(), func(d *route.Delivery) bool {
			if last {
				return false
			}
			encoded, serial, last = append(encoded, d.Payload...), d.Serial, len(d.Payload) == 0
			return true
		})
		if p.Ack(time.Now(), serial); last {
			must(p.b.T, json.Unmarshal(encoded, &answer))
			return answer
		}
		select {
		case <-p.woken:
		case <-time.After(time.Minute):
			p.b.Fatalf("no answer; closed: %v", p.Closed())
		}
	}
}

func TestAskerThatTakesNothingHoldsUpNobody(t *testing.T) {
	const crowd = 10_000
	b := newBench(t, nil)
	for i := range crowd {
		b.join(route.Hello{Name: fmt.Sprint("plug", i)})
	}
	stalled := b.join(route.Hello{Name: "stalled"})
	must(t, stalled.send(operation.Clients, ""))

	other := b.join(route.Hello{Name: "other"})
	list := other.ask(operation.Clients, "").Sessions
	if last := list[len(list)-1]; len(list) != crowd+2 || last.Name != "stalled" || last.QueuedBytes > 300<<10 {
		t.Errorf("listed %d, the last as %+v", len(list), last)
	}
	if answer := other.ask(operation.Kick, `{"name":"stalled"}`); !answer.Connected || stalled.Closed().Reason != route.Kicked {
		t.Errorf("got %+v", answer)
	}
}

func TestRequestsAreBoundedAndAnsweredInOrder(t *testing.T) {
	b := newBench(t, nil)
	for i := range 5000 {
		b.join(route.Hello{Name: fmt.Sprint("plug", i)})
	}
	p := b.join(route.Hello{})
	must(t, p.send(operation.Clients, "")) // more than its queue takes at a time
	for i := range 15 {
		must(t, p.send(operation.Kick, fmt.Sprintf(`{"name":"none%d"}`, i)))
	}
	fails(t, p.send(operation.Clients, ""), "16 unanswered requests")
	if listed := len(p.answer().Sessions); listed != 5001 {
		t.Errorf("listed %d", listed)
	}
	for i := range 15 {
		fails(t, errors.New(p.answer().Error), fmt.Sprintf(`"none%d"`, i))
	}
}

func TestDiscardPublishesAWillThatWaits(t *testing.T) {
	b := newBench(t, nil)
	will := &route.Will{Topic: "gone", Payload: []byte("x"), Retain: true, Delay: time.Hour}
	b.join(route.Hello{Name: "shed", Persistent: true, Will: will})
	p := b.join(route.Hello{})
	for published, request := range []string{`{"name":"shed"}`, `{"name":"shed","discard":true}`} {
		p.ask(operation.Kick, request)
		if got := p.ask(operation.Clear, `{"filter":"gone"}`).Cleared; got != published {
			t.Errorf("after %s, %d wills were published", request, got)
		}
	}
}

func TestDiscardEndsAConnectedSessionToo(t *testing.T) {
	b := newBench(t, nil)
	b.join(route.Hello{Name: "shed", Persistent: true})
	if answer := b.join(route.Hello{}).ask(operation.Kick, `{"name":"shed","discard":true}`); !answer.Connected {
		t.Errorf("got %+v", answer)
	}
	if b.join(route.Hello{Name: "shed", Persistent: true}).Present {
		t.Error("its session is still there")
	}
}

type failing struct {
	store.Store
	full atomic.Bool
}

func (s *failing) Commit(batch store.Batch) error {
	if s.full.Load() {
		return errors.New("the disk is full")
	}
	return s.Store.Commit(batch)
}

func TestClearIsReportedOnlyOnceItIsStored(t *testing.T) {
	disk := &failing{Store: store.NewMemory()}
	b := newBench(t, disk)
	p := b.join(route.Hello{})
	p.retain("a")
	p.retain("b")
	if answer := p.ask(operation.Clear, `{"filter":"a"}`); answer.Cleared != 1 {
		t.Errorf("got %+v", answer)
	}
	disk.full.Store(true)
	if answer := p.ask(operation.Clear, `{"filter":"b"}`); !strings.Contains(answer.Error, "the disk is full") {
		t.Errorf("got %+v", answer)
	}
	b.stop()
	p = newBench(t, disk).join(route.Hello{})
	if a, b := p.ask(operation.Clear, `{"filter":"a"}`), p.ask(operation.Clear, `{"filter":"b"}`); a.Cleared != 0 || b.Cleared != 1 {
		t.Errorf("after a crash, a has %+v and b %+v", a, b)
	}
}
