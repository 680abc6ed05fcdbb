package bridge

import (
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
)

// A scene is the bridge's passive parts between a model of an MQTT broker's queue and a far side, in virtual time.
type scene struct {
	t      *testing.T
	now    time.Time
	config Config

	local, remote *side
	in            *inbound

	// The broker's.
	queue     []mqttpacket.Message
	sent      int
	lastID    uint16
	retained  marker
	connected bool
	markers   int

	arrived []publication
}

func newScene(t *testing.T, remoteURL string) *scene {
	s := &scene{t: t, now: time.Unix(1e9, 0)}
	s.config = Config{Local: Broker{URL: "mqtt://a"}, Remote: Broker{URL: remoteURL}, Name: "b", Out: []string{"#"}, MaxAge: time.Minute, Logger: slog.New(slog.DiscardHandler)}
	s.begin()
	s.connect(false)
	s.pass(5 * time.Second)
	return s
}

// begin starts a run, which remembers nothing.
func (s *scene) begin() {
	s.local, s.remote = newSides(&s.config)
	s.in = newInbound(s.now, s.local, 64<<20)
	s.remote.setUp(true)
}

func (s *scene) connect(present bool) {
	s.connected, s.sent = true, 0
	s.in.connect(s.now, present, s.retained)
	s.in.subscribedAt = s.now
}

func (s *scene) publish(name, payload string, retain bool, expiry time.Duration) {
	s.lastID = s.lastID%packetIDs + 1
	m := mqttpacket.Message{Marks: mqttpacket.Marks{ID: s.lastID, QoS: 1, Retain: retain}, Topic: []byte(name), Payload: []byte(payload)}
	m.Expiry = expiry
	s.queue = append(s.queue, m)
}

func (s *scene) pass(d time.Duration) {
	for end := s.now.Add(d); s.now.Before(end); s.now = s.now.Add(250 * time.Millisecond) {
		if s.connected {
			s.step()
		}
	}
}

func (s *scene) step() {
	if s.in.clock.heard = s.now; s.in.markerDue(s.now) {
		payload := s.in.marker(s.now)
		s.retained = parseMarker(payload)
		s.publish(s.in.markerTopics[0], string(payload), false, 0)
		s.markers++
	}
	for ; s.sent < len(s.queue); s.sent++ {
		s.in.receive(s.now, &s.queue[s.sent], nil)
		s.queue[s.sent].Dup = true
	}
	for p, ok := s.remote.next(s.now); ok; p, ok = s.remote.next(s.now) {
		if !p.own {
			s.arrived = append(s.arrived, p)
		}
		s.remote.settle(p.message, nil)
	}
	acks := len(s.in.appendAcks(s.now, nil)) / 4
	s.queue, s.sent = s.queue[acks:], s.sent-acks
}

// take returns the one message that has arrived.
func (s *scene) take(name string) publication {
	s.t.Helper()
	s.pass(250 * time.Millisecond)
	if len(s.arrived) != 1 || s.arrived[0].name != name {
		s.t.Fatalf("%d messages arrived, want %s alone: %+v", len(s.arrived), name, s.arrived)
	}
	p := s.arrived[0]
	s.arrived = nil
	return p
}

func (s *scene) expectFresh() {
	s.t.Helper()
	s.pass(tick)
	s.publish("temperature/a", "20", false, 0)
	if p := s.take("temperature/a"); p.age >= time.Second {
		s.t.Errorf("a new reading is %v old", p.age)
	}
}

var outages = map[string]struct{ begin, end func(*scene) }{
	"the link is cut":                 {func(s *scene) { s.remote.setUp(false) }, func(s *scene) { s.remote.setUp(true) }},
	"the broker is away":              {func(s *scene) { s.connected = false }, func(s *scene) { s.connect(true) }},
	"the bridge is dead":              {func(s *scene) { s.connected = false }, func(s *scene) { s.begin(); s.connect(true) }},
	"it restarts at the end of a cut": {func(s *scene) { s.remote.setUp(false) }, func(s *scene) { s.begin(); s.connect(true) }},
	"its broker restarts in a cut":    {func(s *scene) { s.remote.setUp(false) }, func(s *scene) { s.connect(true); s.pass(time.Second); s.remote.setUp(true) }},
	"its wall clock stood still":      {func(s *scene) { s.connected = false }, func(s *scene) { s.retained.Written = s.now.Add(time.Minute); s.begin(); s.connect(true) }},
	"its marker is gone":              {func(s *scene) { s.connected = false }, func(s *scene) { s.retained = marker{}; s.begin(); s.connect(true) }},
}

func TestAfterAnHourNothingOldPassesForNew(t *testing.T) {
	for name, outage := range outages {
		for url, want := range map[string]string{"pipit://b": "temperature/a", "mqtt://b": "bridge/b/late/temperature/a"} {
			t.Run(name+"/"+url[:4], func(t *testing.T) {
				s := newScene(t, url)
				s.expectFresh()
				outage.begin(s)
				s.publish("temperature/a", "5", false, 0)
				s.pass(time.Hour)
				outage.end(s)
				most := time.Hour + 5*time.Second
				if strings.Contains(name, "wall clock") || strings.Contains(name, "gone") {
					most = unknownAge
				}
				if p := s.take(want); p.age < time.Hour-tick || p.age > most {
					t.Errorf("it is %v old", p.age)
				}
				s.expectFresh()
				if s.markers > 150 || len(s.queue) > 0 || s.local.bytes != 0 {
					t.Errorf("after %d markers, %d messages and %d bytes are left", s.markers, len(s.queue), s.local.bytes)
				}
			})
		}
	}
}

func TestEachMessageOfACutHasNearlyItsOwnAge(t *testing.T) {
	s := newScene(t, "pipit://b")
	s.remote.setUp(false)
	for range 60 {
		s.publish("t", "", false, 0)
		s.pass(time.Minute)
	}
	s.remote.setUp(true)
	if s.pass(time.Second); len(s.arrived) != 60 {
		t.Fatalf("%d arrived", len(s.arrived))
	}
	for i, p := range s.arrived {
		if age := time.Duration(60-i) * time.Minute; p.age < age-tick || p.age > age+time.Hour/stallShare {
			t.Errorf("one of %v is dated %v", age, p.age)
		}
	}
}

func TestExpiryRunsWhileAMessageWaits(t *testing.T) {
	s := newScene(t, "pipit://b")
	s.remote.setUp(false)
	s.publish("command/a", "raise_temperature", false, 5*time.Second)
	s.publish("notice", "", false, 2*time.Hour)
	s.pass(time.Hour)
	s.remote.setUp(true)
	if p := s.take("notice"); p.lasts != time.Hour || s.local.counts.expired != 1 {
		t.Errorf("%v is left, and %d expired", p.lasts, s.local.counts.expired)
	}

	// The broker worked out the expiry, and then the packet sat in a socket.
	s.publish("command/a", "raise_temperature", false, 5*time.Second)
	s.now = s.now.Add(time.Hour)
	s.in.receive(s.now, &s.queue[s.sent], nil)
	if p, ok := s.remote.next(s.now); ok {
		t.Errorf("%s has %v left", p.name, p.lasts)
	}
}

func TestRetainedMessagesOfUnknownAgeStayOldThroughACrash(t *testing.T) {
	s := newScene(t, "pipit://b")
	s.begin()
	s.remote.setUp(false)
	s.connect(false)
	s.publish("temperature/a", "5", true, 0)
	s.pass(3 * time.Second)
	s.begin()
	s.connect(true)
	if p := s.take("temperature/a"); p.age < unknownAge || !p.retained {
		t.Errorf("it came as %+v", p)
	}
	s.publish("temperature/a", "6", true, 0)
	if p := s.take("temperature/a"); p.age >= time.Second {
		t.Errorf("a live one is %v old", p.age)
	}
}

func TestAnOldRetainedMessageTellsMQTTItsAge(t *testing.T) {
	s := newScene(t, "mqtt://b")
	s.remote.setUp(false)
	s.publish("home/kitchen", "5", true, 0)
	s.pass(time.Hour)
	s.remote.setUp(true)
	if p := s.take("home/kitchen"); !p.retained || p.described == nil || p.described.User[0].Value != "3600" {
		t.Errorf("it came with %+v", p.described)
	}
	s.expectFresh()
	s.publish("home/kitchen", "6", true, 0)
	if p := s.take("home/kitchen"); p.described != nil {
		t.Errorf("a new one came with %+v", p.described)
	}
}

func TestRepeatsAreToldFromEqualMessagesAsIDsWrap(t *testing.T) {
	s := newScene(t, "pipit://b")
	for range 3 {
		for range 30_000 {
			s.publish("t", "same", false, 0)
			s.queue[len(s.queue)-1].Dup = true // as after a crash, whether or not it had been sent
		}
		unsynced := slices.Clone(s.queue[len(s.queue)-500:])
		s.step()
		s.queue = unsynced
		s.connect(true)
		s.step()
	}
	if c := s.local.counts; c != (counts{copied: 90_000}) || len(s.queue) > 0 {
		t.Errorf("it counts %+v, and %d wait", c, len(s.queue))
	}
}

func TestOnlyOneSideStaysAway(t *testing.T) {
	s := newScene(t, "pipit://b")
	s.local.bytes, s.remote.bytes = 1, 1
	if s.local.stayAway(); !s.local.away() {
		t.Error("it returns to a full backlog")
	}
	if s.remote.stayAway(); s.local.away() && s.remote.away() {
		t.Error("each waits for the other")
	}
}

func TestWhatGoesToTheLateTopic(t *testing.T) {
	for m, want := range map[string]string{
		"tele/plug/SENSOR 5":                                            "mqtt",
		"temperature/a 0":                                               "mqtt",
		"temperature/a 5 retained":                                      "mqtt",
		"command/a raise_temperature":                                   "both",
		"node/sensor/temperature/state 5 retained":                      "mqtt",
		`zigbee2mqtt/hall {"temperature":5} retained`:                   "mqtt",
		`homeassistant/climate/a/config {"temp_step":1} retained`:       "",
		"meter/total 5 retained":                                        "",
		"heater/relay ON":                                               "both",
		"heater/relay on retained":                                      "both",
		"stat/plug/POWER ON":                                            "mqtt",
		"cmnd/plug/POWER 0":                                             "",
		`zigbee2mqtt/plug/set {"state_l2":"OFF"}`:                       "",
		`zigbee2mqtt/plug/set {"state_l1":"ON","state_l2":"OFF"}`:       "both",
		`plug/rpc {"method":"Switch.Set","params":{"id":0,"on":true}}`:  "both",
		`plug/rpc {"method":"Switch.Set","params":{"id":0,"on":false}}`: "",
		"command/a continue_as_normal":                                  "",
		"cmnd/plug/POWER ON":                                            "both",
		"cmnd/plug/POWER 1 retained":                                    "both",
		"cmnd/plug/POWER OFF":                                           "",
		"cmnd/plug/POWER  retained":                                     "",
		"plug/command/switch:0 on":                                      "both",
		`zigbee2mqtt/plug/set {"state":"ON"}`:                           "both",
		`zigbee2mqtt/plug/set {"state": "OFF"}`:                         "",
		"stat/plug/POWER ON retained":                                   "",
		`setpoint/a {"low":20} retained`:                                "",
	} {
		rest, retain := strings.CutSuffix(m, " retained")
		name, payload, _ := strings.Cut(rest, " ")
		old := &message{topic: name, payload: []byte(payload), retain: retain}
		if mqtt, native := (&side{}).misleadsWhenOld(old), (&side{showsAge: true}).misleadsWhenOld(old); mqtt != (want != "") || native != (want == "both") {
			t.Errorf("%s: late on MQTT %v and on Pipit %v, want %q", m, mqtt, native, want)
		}
	}
}

func TestFiltersThatOthersCoverAreLeftOut(t *testing.T) {
	for given, want := range map[string]string{
		"a/b a/+ a/+": "a/+", "a a/#": "a/#", "a/+ a/#": "a/#", "a/+ +/b": "+/b a/+", "# $SYS/a +": "# $SYS/a", "a/+ a": "a a/+", "+/+ a/#": "+/+ a/#",
	} {
		if got := strings.Join(newFilters(strings.Fields(given)), " "); got != want {
			t.Errorf("%s: got %s, want %s", given, got, want)
		}
	}
}
