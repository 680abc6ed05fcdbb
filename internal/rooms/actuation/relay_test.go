package actuation

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

func heater(topic, feedback string) []Wiring {
	return []Wiring{{Drives: thermostat.Heating, Topic: topic, Feedback: feedback, On: "ON", Off: "OFF"}}
}

var (
	mute    = heater("plug", "")
	unknown = heater("plug", "said")
	tasmo   = heater("cmnd/p/POWER", "stat/p/POWER")
	shelly  = heater("s/command/switch:0", "s/status/switch:0")
	esphome = heater("e/switch/r/command", "e/switch/r/state")
	pair    = append(slices.Clone(tasmo), Wiring{Drives: thermostat.Cooling, Topic: "cmnd/cool/POWER", Feedback: "stat/cool/POWER", On: "on", Off: "off"})
)

const (
	tasmotaIdle    = "start > OFF\n stat/p/POWER OFF > idle, healed\n"
	tasmotaHeating = tasmotaIdle + "raise > ON\n stat/p/POWER ON > heating, confirm 1\n"
	tasmotaRested  = tasmotaIdle + "raise >\n wait 20s > ON\n stat/p/POWER ON > heating, confirm 1\n"
	unknownHeating = "start > OFF\n said OFF retained > idle, healed\n raise > ON\n said ON > heating, confirm 1\n"
	shellyHeating  = `start > OFF, ask
		s/status/switch:0 {"output":false} > idle, healed
		raise > ON, ask
		s/status/switch:0 {"output":true} > heating, confirm 1
		s/status/switch:0 {"output":true} >
	`
)

var relayScenarios = []scenario{
	{"a relay hears every command, and cannot do what it is not", plain, mute, `
		start > OFF, idle, healed
		raise > ON, heating, confirm 1
		raise > ON, confirm 1
		lower > OFF, fault, idle
		wait 30s > OFF`},
	{"its timer is re-armed through the minimum on time", boiler, mute, `
		start > OFF, idle, healed
		raise > ON, heating, confirm 1
		continue > ON
		continue now > OFF, idle, confirm 2`},
	{"one that reports only changes is confirmed by the last", plain, unknown, unknownHeating + `
		raise > ON, confirm 1
		said ON >
		wait 10s >
		raise > ON, confirm 1
		wait 10s >
		raise > ON, confirm 1
		said ON >
		raise > ON, confirm 1`},
	{"one that has shown that it answers must go on", plain, unknown, unknownHeating + `
		raise > ON, confirm 1
		said ON >
		raise > ON, confirm 1
		said ON >
		raise > ON
		wait 10s > ... ~ did not report it on said
		said OFF > idle, healed`},
	{"answers that differ take longer to show it", plain, unknown, unknownHeating + `
		raise > ON, confirm 1
		said {"state":"ON","power":1} >
		raise > ON, confirm 1
		said {"state":"ON","power":2} >
		raise > ON, confirm 1
		said {"state":"ON","power":3} >
		raise > ON, confirm 1
		said {"state":"ON","power":4} >
		raise > ON`},
	{"one whose off was lost is tried again, and must report anew", plain, esphome, `
		start > OFF
		e/switch/r/state OFF retained > idle, healed
		raise > ON
		e/switch/r/state ON > heating, confirm 1
		continue > OFF
		wait 80s > ...
		raise > ON
		e/switch/r/state ON > heating, healed, confirm 1`},
	{"a silent cooler is not told on, and ends no run early", limited, pair, `
		start > OFF, off
		stat/p/POWER OFF >
		stat/cool/POWER OFF > idle, healed
		continue > OFF, off, confirm 1
		stat/p/POWER OFF >
		wait 10s > ... ~ is it connected?
		lower > OFF, OFF, off, fault, idle
		raise > off, ON
		stat/p/POWER ON > heating, fault, confirm 1
		wait 29s >
		continue > OFF, off
		stat/p/POWER OFF > idle
		raise > off, ON
		stat/p/POWER ON > heating, confirm 1
		wait 29s >`},
	{"one that missed an on is tried again, once its own timer must have run out", plain, unknown, `
		start > OFF
		said OFF retained > idle, healed
		raise > ON
		wait 10s > ... ~ did not report
		wait 50s > ...
		raise >
		wait 40s > ...
		continue > OFF
		raise > ON
		said ON > heating, healed, confirm 1`},
	{"one that seems not to come on is tried ever less often", plain, tasmo, tasmotaIdle + `
		raise > ON
		wait 9s > ...
		stat/p/POWER OFF >
		wait 1s > OFF, fault ~ the opposite
		stat/p/POWER OFF > idle
		raise >
		wait 5s > ON`},
	{"an on that never left needs no report", plain, esphome, `
		start > OFF
		e/switch/r/state OFF retained > idle, healed
		away > OFF
		raise > ON
		continue > OFF
		back > OFF, idle, confirm 1`},
	{"with no feedback, the rest begins when it is back", compressor, []Wiring{{Drives: thermostat.Heating, Topic: "p", Availability: "up", On: "ON", Off: "OFF"}}, `
		start > OFF, idle, healed
		raise >
		wait 20s > ON, heating, confirm 1
		up offline > OFF, fault
		wait 25s > ...
		up online > OFF, idle, healed
		up online >
		raise >
		wait 19s >
		wait 1s > ON, heating, confirm 1`},
	{"one that has never reported is never switched on", plain, unknown, `
		start > OFF
		wait 10s > ... ~ switch it by hand once
		raise >
		said ON > OFF
		said OFF > ON, idle, healed`},
	{"an unplugged one is not confirmed", plain, tasmo, tasmotaHeating + `
		raise > ON
		raise >
		wait 10s > ON, ON, ON, ON, ON, ON, ON, ON, OFF, fault ~ is it connected?
		continue >`},
	{"nor one that is unplugged while idle", plain, tasmo, tasmotaIdle + `
		continue > OFF, confirm 1
		wait 10s > ... ~ is it connected?
		continue > OFF
		stat/p/POWER OFF > healed
		continue > OFF, confirm 1`},
	{"its will tells at once", plain, tasmo, tasmotaHeating + `
		tele/p/LWT Offline > OFF, fault ~ offline
		tele/p/LWT Online > OFF
		stat/p/POWER OFF > idle, healed
		tele/p/LWT Offline > fault
		raise > OFF, fault, idle ~ offline`},
	{"one that is stuck says so", plain, tasmo, tasmotaHeating + `
		continue > OFF
		wait 9s > ...
		stat/p/POWER ON >
		wait 1s > fault ~ stuck`},
	{"one that comes up on is switched off at once", plain, tasmo, tasmotaIdle + `
		stat/p/POWER ON > OFF ~ switching it off
		stat/p/POWER OFF > idle`},
	{"a compressor that drops out gets its rest", compressor, tasmo, tasmotaRested + `
		raise > ON
		wait 5s >
		stat/p/POWER OFF > OFF, fault, idle ~ gone off
		stat/p/POWER OFF >
		raise >
		wait 19s >
		wait 1s > ON`},
	{"and one whose will may have been published", compressor, tasmo, tasmotaRested + `
		away > OFF, fault ~ the broker was lost`},
	{"dropping out does not restart the longest run", limited, tasmo, tasmotaHeating + `
		wait 29s >
		stat/p/POWER OFF > OFF, fault, idle
		raise > ON
		stat/p/POWER ON > heating, healed, confirm 1
		wait 21s > OFF, fault ~ max-run`},
	{"nor does a stop that was not carried out", with(func(r *Rules) { r.MinOn, r.MaxRun = 40*time.Second, 50*time.Second }), unknown, unknownHeating + `
		continue > ON
		raise > ON, confirm 1
		wait 29s >
		said OFF > OFF, fault, idle
		raise > ON
		said ON > heating, healed, confirm 1
		wait 21s > OFF, fault ~ max-run`},
	{"an idle one is no fault while the broker is away", plain, tasmo, tasmotaIdle + `
		away > OFF
		wait 1h >
		back > OFF
		wait 500ms >
		stat/p/POWER OFF >`},
	{"a Shelly is asked", plain, shelly, shellyHeating + `
		raise > ON, ask
		s/status/switch:0 {"output":true} > confirm 1`},
	{"unless that is denied", plain, shelly, shellyHeating + `
		denied >
		raise > ON, confirm 1`},
	{"an overload is named, and followed by longer and longer rests", plain, shelly, shellyHeating + `
		s/status/switch:0 {"output":false,"errors":["overpower"]} > OFF, ask, fault, idle ~ "overpower"
		s/status/switch:0 {"output":false,"errors":["overpower"]} >
		raise >
		wait 5s > ON, ask
		s/status/switch:0 {"output":false,"errors":["overpower"]} > ... ~ "overpower"
		s/status/switch:0 {"output":false,"errors":["overpower"]} > idle
		raise >
		wait 9s >
		wait 1s > ON, ask
		s/status/switch:0 {"output":true} > heating, healed, confirm 1`},
	{"ESPHome is believed by what it retains", plain, esphome, `
		start > OFF
		e/switch/r/state OFF retained > idle, healed
		raise > ON
		e/switch/r/state ON > heating, confirm 1
		raise > ON, confirm 1
		wait 5s >
		e/switch/r/state OFF retained > OFF, fault, idle`},
	{"a cooler is off before a heater is on, but need not stay plugged in", plain, pair, `
		start > OFF, off
		stat/p/POWER OFF >
		stat/cool/POWER OFF > idle, healed
		lower > OFF, on
		stat/cool/POWER ON > cooling, confirm 1
		raise > off
		stat/cool/POWER OFF > ON
		stat/p/POWER ON > heating, confirm 1
		tele/cool/LWT Offline > fault
		raise > off, ON
		stat/p/POWER ON > confirm 1`},
}

func TestRelays(t *testing.T) {
	for _, s := range relayScenarios {
		t.Run(s.name, s.run)
	}
}

func TestARelayThatMayBeOnHoldsUpTheOtherAndAGoodExit(t *testing.T) {
	s := newStage(plain, []Wiring{unknown[0], pair[1]})
	for event := range strings.SplitSeq("start, said OFF, stat/cool/POWER OFF, raise, wait 5m, lower, wait 30s, stop", ", ") {
		if effects := s.play(strings.Fields(event)); slices.Contains(strings.Split(effects, ", "), "on") {
			t.Errorf("%s: %s", event, effects)
		}
	}
	if s.State() != thermostat.Idle || s.CheckOff() == nil {
		t.Errorf("it ends %q with %v", s.State(), s.CheckOff())
	}
}

func TestEveryOnExpiresAndOneOffNever(t *testing.T) {
	s := newStage(plain, mute)
	var expiries []time.Duration
	for _, event := range []string{"start", "continue", "raise", "raise", "continue", "continue"} {
		s.away = true
		s.play([]string{event})
		expiries, s.away = append(expiries, s.requests[0].Expiry), false
		s.apply(Effects{})
	}
	if want := []time.Duration{0, repeatExpiry, plain.MaxAge, plain.MaxAge, 0, repeatExpiry}; !slices.Equal(expiries, want) {
		t.Errorf("got %v; want %v", expiries, want)
	}
}

func TestFamilies(t *testing.T) {
	for _, c := range []struct {
		wiring              Wiring
		query, availability string
	}{
		{Wiring{Topic: "cmnd/p/Power2", Feedback: "stat/p/RESULT"}, " ", "tele/p/LWT"},
		{Wiring{Topic: "home/p/cmnd/POWER1", Feedback: "home/p/stat/POWER"}, " ", "home/p/tele/LWT"},
		{Wiring{Topic: "shellies/a/relay/1/command", Feedback: "shellies/a/relay/1"}, "shellies/a/command update", "shellies/a/online"},
		{Wiring{Topic: "$1/command/switch:1", Feedback: "$1/status/switch:1"}, "$1/command/switch:1 status_update", "$1/online"},
		{Wiring{Topic: "zigbee2mqtt/a/b/set", Feedback: "zigbee2mqtt/a/b"}, `zigbee2mqtt/a/b/get {"state":""}`, "zigbee2mqtt/a/b/availability"},
		{Wiring{Topic: "zigbee2mqtt/a/l2/set", Feedback: "zigbee2mqtt/a"}, `zigbee2mqtt/a/get {"state_l2":""}`, "zigbee2mqtt/a/availability"},
		{Wiring{Topic: "zigbee2mqtt/a/set", Feedback: "zigbee2mqtt/a", Plain: true}, " ", ""},
		{Wiring{Topic: "s/command/switch:0", Feedback: "elsewhere"}, " ", ""},
		{Wiring{Topic: "a/set", Feedback: "a", Availability: "a/up"}, " ", "a/up"},
	} {
		c.wiring.On, c.wiring.Off = "ON", "OFF"
		r := newRelay(c.wiring, plain)
		r.set(time.Unix(1, 0), on)
		if query := r.outbox.Query + " " + r.outbox.QueryPayload; query != c.query || append(r.family.availability, "")[0] != c.availability {
			t.Errorf("%+v: query %q, availability %q", c.wiring, query, r.family.availability)
		}
	}
}

var reports = []struct {
	wiring  Wiring
	reports map[string]report
}{
	{Wiring{On: "1", Off: "0"}, map[string]report{
		"ON": {position: on}, " on\n": {position: on}, "1": {position: on}, "true": {position: on}, `{"POWER":"ON"}`: {position: on},
		`{"id":0,"output":true}`: {position: on}, `{"power":12.5,"state":"ON"}`: {position: on},
		"OFF": {position: off}, `{"state":"OFF","child_lock":"ON"}`: {position: off}, `{"output":false,"errors":[]}`: {position: off},
		"overpower": {off, "overpower"}, `{"output":false,"errors":["overtemp"]}`: {off, "overtemp"}, `{"MaxPowerReached":2600}`: {off, "MaxPowerReached"},
		"": {}, "null": {}, `{"linkquality":1}`: {}, `{"power":0}`: {}, `{"state":null}`: {},
	}},
	{Wiring{On: "Go", Off: "Stop"}, map[string]report{"go": {position: on}, `{"state":"stop"}`: {position: off}}},
	{Wiring{On: `{"state_l2":"ON","on_time":60}`, Off: `{"state_l2":"OFF"}`}, map[string]report{
		`{"state_l1":"OFF","state_l2":"ON"}`: {position: on}, `{"state":"ON","state_l1":"ON"}`: {},
	}},
	{Wiring{On: `{"turn":"on","id":1}`, Off: `{"turn":"off","id":2}`}, map[string]report{
		`{"turn":"on"}`: {position: on}, `{"state":"off","turn":"on"}`: {position: off}, `{"id":1}`: {},
	}},
	{Wiring{On: "ON", Off: "OFF", Topic: "cmnd/p/POWER2", Feedback: "stat/p/RESULT"}, map[string]report{`{"POWER2":"ON"}`: {position: on}, `{"POWER1":"ON"}`: {}}},
	{Wiring{On: "ON", Off: "OFF", Topic: "cmnd/p/POWER", Feedback: "stat/p/RESULT"}, map[string]report{`{"POWER1":"ON"}`: {position: on}, `{"POWER2":"ON"}`: {}}},
	{Wiring{On: "ON", Off: "OFF", Field: "params.switch:0.output"}, map[string]report{`{"params":{"switch:0":{"output":true}}}`: {position: on}, `{"state":"ON"}`: {}}},
}

func TestReports(t *testing.T) {
	for _, c := range reports {
		for payload, want := range c.reports {
			if got := newRelay(c.wiring, plain).vocabulary.read([]byte(payload)); got != want {
				t.Errorf("%+v reads %q as %+v", c.wiring, payload, got)
			}
		}
	}
}

// A device can say anything, but only a command switches it on.
func FuzzReport(f *testing.F) {
	for _, c := range reports {
		for payload := range c.reports {
			f.Add([]byte(payload), c.wiring.On, c.wiring.Field)
		}
	}
	f.Fuzz(func(t *testing.T, payload []byte, onPayload, field string) {
		w := shelly[0]
		w.On, w.Field = onPayload, field
		s := newStage(plain, []Wiring{w})
		s.play([]string{"start"})
		for _, topic := range append(s.Extras(0), w.Feedback, w.Feedback) {
			if e := s.Heard(s.now, 0, Message{Topic: topic, Payload: payload}); slices.ContainsFunc(e.Requests, func(r Request) bool { return r.On }) {
				t.Errorf("%q on %s switched it on", payload, topic)
			}
		}
	})
}
