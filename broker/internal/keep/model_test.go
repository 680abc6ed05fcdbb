package keep_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/topic"
)

var (
	modelTopics  = []string{"a", "a/x", "a/y", "b/x", "c"}
	modelFilters = []string{"a", "a/#", "a/+", "+/x", "c"}
)

// model says which message each serial of one persistent session names.
type model struct {
	t          *testing.T
	random     *rand.Rand
	p, source  *peer
	want       []string
	handled    uint64
	subscribed map[string]bool
	kept       map[string]string
}

// followsModel takes the session through a random history, on one broker after another.
func followsModel(t *testing.T, s site) {
	m := &model{t: t, random: rand.New(rand.NewPCG(9, 0)), subscribed: map[string]bool{}, kept: map[string]string{}}
	r := s.start()
	m.p, m.source = r.connect(t, persistent("p")), r.connect(t, route.Hello{})
	for step := range 150 {
		owed := uint64(len(m.want)) - m.handled
		switch filter, choice := modelFilters[m.random.IntN(len(modelFilters))], m.random.IntN(50); {
		case choice < 20:
			m.publish(step)
		case choice < 28:
			m.subscribe(filter)
		case choice < 35:
			m.source.subscribe("nothing") // by when all that was published has reached the broker
			m.p.Unsubscribe(time.Now(), filter)
			m.p.settle()
			m.subscribed[filter] = false
		case choice < 42 && owed > 0:
			m.read(m.handled+1+m.random.Uint64N(owed), true)
		case choice < 46:
			if owed > 0 {
				m.read(m.handled+1, false)
			}
			m.p = r.connect(t, persistent("p"))
		case choice >= 48:
			[]func(){r.crash, r.stop}[choice-48]()
			r = s.start()
			m.p, m.source = r.connect(t, persistent("p")), r.connect(t, route.Hello{})
		}
	}
	m.p.subscribe("end")
	m.source.publish(message("end", ""))
	m.want = append(m.want, "end=")
	if m.read(uint64(len(m.want)), true); len(m.want) < 500 || m.p.Lost() > 0 {
		t.Errorf("%d messages, %d lost", len(m.want), m.p.Lost())
	}
}

func (m *model) publish(step int) {
	for i := range m.random.IntN(60) {
		name, payload := modelTopics[m.random.IntN(len(modelTopics))], fmt.Sprint(step, "-", i, strings.Repeat(".", 500))
		publication := message(name, payload)
		if publication.Retain = m.random.IntN(10) == 0; publication.Retain {
			m.kept[name] = payload
		}
		m.source.send(publication)
		if slices.ContainsFunc(modelFilters, func(f string) bool { return m.subscribed[f] && topic.Match(f, name) }) {
			m.want = append(m.want, name+"="+payload)
		}
	}
	m.source.settle()
}

func (m *model) subscribe(filter string) {
	m.p.subscribe(filter)
	m.subscribed[filter] = true
	for _, name := range modelTopics {
		if m.kept[name] != "" && topic.Match(filter, name) {
			m.want = append(m.want, name+"="+m.kept[name])
		}
	}
}

// read checks the messages up to a serial. Like a client, it skips those that it has handled.
func (m *model) read(through uint64, handle bool) {
	for seen := uint64(0); seen < through; {
		d := m.p.take(1)[0]
		if seen = d.Serial; seen > uint64(len(m.want)) || seen > m.handled+1 || d.text != m.want[seen-1] {
			m.t.Fatalf("after %d of %d, serial %d is %.20q", m.handled, len(m.want), seen, d.text)
		}
		if handle || seen <= m.handled {
			m.p.Ack(time.Now(), seen)
			m.handled = max(m.handled, seen)
		}
	}
}
