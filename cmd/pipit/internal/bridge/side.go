package bridge

import (
	"hash/maphash"
	"log/slog"
	"strings"
	"time"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/ring"
)

const (
	online, offline = "online", "offline"
	// messageOverhead is about what a message takes beside its own bytes.
	messageOverhead = 192
	// maxReplayed bounds the topics whose retained message is remembered at a first start.
	maxReplayed = 1 << 17
)

// message is one that a broker has delivered, or one of the bridge's own.
type message struct {
	topic      string // as the local broker names it
	payload    []byte
	properties *client.Properties
	made       time.Time
	expires    time.Time // zero for never
	size       int

	retain   bool
	replayed bool // it comes because of a new subscription
	volatile bool // it came at QoS 0, so its broker has no copy
	own      bool
	late     bool // it was last sent to the topic for old messages
	done     bool // its broker may be told to forget it
	hangUps  uint8
}

// publication is a message as it is to be published now.
type publication struct {
	*message
	name       string
	retained   bool
	described  *client.Properties
	age, lasts time.Duration // lasts is 0 for ever
}

type phase int

const (
	running  phase = iota
	draining       // takes nothing in
	halting        // and sends nothing new
)

// side is all that the bridge knows of one broker, and decides what that broker gets.
// It is passive: it is handed messages and the time, and knows no protocol or goroutine.
type side struct {
	other    *side
	log      *slog.Logger
	prefix   string
	own      string        // begins the bridge's own topics, after the prefix
	filters  filters       // of what is copied from here
	maxAge   time.Duration // of what misleads when old, or 0
	showsAge bool
	phase    phase
	up       bool // connected and subscribed

	unacknowledged ring.Ring[*message] // from here, in order
	bytes          int                 // of those from here that are not done
	awayAt         int                 // bytes, when it began to stay away, or 0
	counts         counts              // of those from here
	replayed       map[string]uint64   // the hash of each that might come again, or from both sides

	waiting  ring.Ring[*message] // for here
	inFlight int

	state   string // as last published here
	mute    bool   // the broker refuses the state
	listDue bool
	removed []string // subscriptions of an earlier run, to end
}

func newSides(c *Config) (local, remote *side) {
	newSide := func(name string, b Broker, given []string) *side {
		return &side{
			log: c.Logger.With("side", name), own: "bridge/" + c.Name + "/", filters: newFilters(given), listDue: len(given) > 0,
			maxAge: c.MaxAge, showsAge: !b.isMQTT(),
		}
	}
	local, remote = newSide("local", c.Local, c.Out), newSide("remote", c.Remote, c.In)
	if local.other, remote.other = remote, local; c.Prefix != "" {
		remote.prefix = strings.TrimSuffix(c.Prefix, "/") + "/"
	}
	return local, remote
}

func (s *side) ownTopic(level string) string { return s.prefix + s.own + level }

func (s *side) setUp(up bool) {
	if s.up && s.other.up && !up {
		s.replayed, s.other.replayed = nil, nil // a later replay may be newer than these
	}
	s.up, s.state = up, "" // the will may have been published
}

// receive takes a message that this side's broker has under name.
func (s *side) receive(name string, m *message) {
	var prefixed bool
	m.topic, prefixed = strings.CutPrefix(name, s.prefix)
	switch {
	case name == s.ownTopic("filters"):
		s.noteFilterList(m.payload)
		m.finish()
	case !prefixed, strings.HasPrefix(m.topic, s.own), s.filters.matching(m.topic) == 0, m.replayed && s.supersedes(m):
		m.finish()
	case s.phase != running && m.volatile:
		s.lose(1, "they came at QoS 0 while the bridge was stopping")
	case s.phase == running:
		m.size = len(m.topic) + len(m.payload) + propertiesSize(m.properties) + messageOverhead
		s.bytes += m.size
		s.other.waiting.Push(m)
	}
}

// supersedes reports that a retained message has crossed for this topic already. Each filter
// that matches brings a copy, and if both brokers have one, they must not change places.
func (s *side) supersedes(m *message) bool {
	if s.filters.matching(m.topic)+s.other.filters.matching(m.topic) < 2 {
		return false
	}
	hash := maphash.Bytes(seed, m.payload)
	if theirs, found := s.other.replayed[m.topic]; found {
		if theirs != hash {
			s.log.Warn("both brokers had a retained message, and this side's is replaced", "topic", m.topic)
		}
		return true
	}
	if ours, found := s.replayed[m.topic]; found && ours == hash && s.filters.matching(m.topic) > 1 {
		return true
	}
	if s.replayed == nil {
		s.replayed = map[string]uint64{}
	}
	if len(s.replayed) < maxReplayed {
		s.replayed[m.topic] = hash
	}
	return false
}

var seed = maphash.MakeSeed()

func propertiesSize(p *client.Properties) (size int) {
	if p == nil {
		return 0
	}
	const pairOverhead = 32
	for _, user := range p.User {
		size += len(user.Name) + len(user.Value) + pairOverhead
	}
	return size + len(p.ContentType) + len(p.ResponseTopic) + len(p.CorrelationData) + messageOverhead
}

func (m *message) finish() { m.done, m.payload, m.properties = true, nil, nil }

// release returns how many more of this side's messages can be acknowledged, oldest first.
func (s *side) release() (count int) {
	for count < s.unacknowledged.Len() && (*s.unacknowledged.At(count)).done {
		count++
	}
	s.unacknowledged.Drop(count)
	return count
}

func (s *side) wantedState() string {
	if s.other.up && s.phase != halting {
		return online
	}
	return offline
}

// next returns what to publish here, which must then be settled or put back. Nothing is
// published before the subscriptions are in place, or they would bring it back as retained.
func (s *side) next(now time.Time) (p publication, ok bool) {
	m := s.nextMessage(now)
	if m == nil {
		return p, false
	}
	s.inFlight++
	p = publication{message: m, name: s.prefix + m.topic, retained: m.retain, described: m.properties, age: now.Sub(m.made)}
	if !m.expires.IsZero() {
		p.lasts = m.expires.Sub(now)
	}
	if m.late = s.isLate(now, m); m.late {
		p.name, p.retained, p.described = s.ownTopic("late/"+m.topic), false, withAge(m.properties, p.age)
	} else if m.retain && !s.showsAge && s.isOld(now, m) { // any number may be a room's reading
		p.described = withAge(m.properties, p.age)
	}
	return p, true
}

func (s *side) nextMessage(now time.Time) *message {
	switch {
	case !s.up:
		return nil
	case !s.mute && s.state != s.wantedState():
		s.state = s.wantedState()
		return &message{topic: s.own + "state", payload: []byte(s.state), made: now, retain: true, own: true}
	case s.phase == halting:
		return nil
	case s.listDue:
		s.listDue = false
		return &message{topic: s.own + "filters", payload: s.filterList(), made: now, retain: true, own: true}
	}
	for s.waiting.Len() > 0 {
		m := s.waiting.Pop()
		if m.expires.IsZero() || now.Before(m.expires) {
			return m
		}
		s.other.conclude(m, client.ErrExpired)
	}
	s.waiting.Shrink()
	return nil
}

// putBack takes messages from next that must be sent again, oldest first.
func (s *side) putBack(messages []*message) {
	if len(messages) == 0 {
		return
	}
	var waiting ring.Ring[*message]
	for _, m := range messages {
		if s.inFlight--; !m.own {
			waiting.Push(m)
		} else if m.topic == s.own+"filters" {
			s.listDue = true
		} else {
			s.state = ""
		}
	}
	for s.waiting.Len() > 0 {
		waiting.Push(s.waiting.Pop())
	}
	s.waiting = waiting
}

// settle takes this side's last word on a message from next.
func (s *side) settle(m *message, refusal error) {
	switch s.inFlight--; {
	case !m.own:
		s.other.conclude(m, refusal)
	case refusal != nil:
		s.mute = s.mute || m.topic == s.own+"state"
		s.log.Warn("the bridge goes on without one of its own topics", "topic", s.prefix+m.topic, "cause", refusal)
	}
}

// stayAway follows being closed as too slow. A broker whose backlog for the bridge is full
// holds its publishers back, but only while the bridge is connected.
func (s *side) stayAway() {
	if s.awayAt = s.bytes; s.bytes > 0 {
		s.log.Warn("the backlog is full: the bridge stays away until the other side takes messages, and the broker drops new ones")
	}
}

// away lasts until the other side has taken something, or is away too and would wait for this one.
func (s *side) away() bool {
	if s.bytes < s.awayAt || s.other.awayAt > 0 {
		s.awayAt = 0
	}
	return s.awayAt > 0
}

// idle reports that waiting would get this side's broker nothing more.
func (s *side) idle() bool {
	return !s.up || s.inFlight == 0 && (s.phase == halting || s.waiting.Len() == 0) && (s.mute || s.state == s.wantedState())
}
