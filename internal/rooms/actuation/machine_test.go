package actuation

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

var (
	plain        = Rules{Lease: 30 * time.Second, MaxAge: 5 * time.Second}
	compressor   = Rules{Lease: 30 * time.Second, MaxAge: 5 * time.Second, MinOff: 20 * time.Second}
	heaterRelay  = Rules{Lease: 30 * time.Second, MaxAge: 5 * time.Second, Repeat: true, Cannot: []thermostat.State{thermostat.Cooling}}
	commandWords = map[string]thermostat.Command{"raise": thermostat.Raise, "lower": thermostat.Lower, "continue": thermostat.Continue}
	errStuck     = errors.New("stuck")
)

const (
	started = "wait 0s > start idle\n ok > idle, healed\n"
	heating = started + "raise > start heating\n ok > heating, confirm 1\n"
)

// Each line is an event and, after the >, all of its effects.
var scenarios = []struct {
	name   string
	rules  Rules
	script string
}{
	{"only a change is switched, and every command is confirmed", plain, heating + `
		raise > confirm 1
		lower > start cooling
		lower >
		ok > cooling, confirm 2
		continue > start idle
		ok > idle, confirm 1
		continue > confirm 1`},
	{"the lease runs from when the last command was made", plain, heating + `
		wait 29s >
		raise 4s > confirm 1
		wait 25s >
		nonsense > fault
		wait 1s > start idle
		ok > idle`},
	{"old and retained commands switch nothing on", plain, started + `
		raise 5s > fault
		lower retained > fault
		continue retained >
		continue 1h > healed, confirm 1`},
	{"an old command renews no lease", plain, heating + `
		wait 29s >
		raise 6s > fault
		wait 1s > start idle`},
	{"an old command can still switch off", plain, heating + `
		lower 1m > start idle, fault`},
	{"a command older than a short lease is old", Rules{Lease: time.Second, MaxAge: 5 * time.Second}, started + `
		raise 2s > fault`},
	{"a failure is reported, never confirmed, and ends in idle", plain, started + `
		raise > start heating
		raise >
		fail > start idle, fault
		ok > idle
		raise > start heating
		ok > heating, healed, confirm 1`},
	{"a hung switch is cut short by a command", plain, started + `
		raise > start heating
		continue > abort
		fail > start idle
		ok > idle, confirm 1`},
	{"a hung switch is cut short by the lease", plain, started + `
		raise > start heating
		wait 30s > abort
		fail > start idle`},
	{"going idle is retried, and nothing is switched on meanwhile", plain, heating + `
		continue > start idle
		fail > fault
		raise >
		wait 1s > start idle
		fail > fault
		wait 1s >
		wait 1s > start idle
		ok > idle, healed`},
	{"the minimum off time holds from the start, and never delays idle", compressor, started + `
		lower >
		wait 20s > start cooling
		ok > cooling, confirm 1
		continue > start idle
		ok > idle, confirm 1
		wait 19s >
		continue > confirm 1
		lower >
		wait 1s > start cooling
		ok > cooling, confirm 1
		raise > start idle
		ok > idle
		wait 20s > start heating`},
	{"a command that expires while it waits is dropped", Rules{Lease: 10 * time.Second, MaxAge: time.Second, MinOff: time.Minute}, started + `
		lower >
		wait 10s >
		wait 50s >`},
	{"a relay hears every command, and cannot do what it is not", heaterRelay, heating + `
		raise > start heating
		ok > confirm 1
		lower > start idle, fault
		ok > idle`},
	{"stopping goes idle", plain, heating + `
		lower > start cooling
		stop > abort
		ok > start idle, cooling, confirm 1
		ok > idle`},
}

func TestScenarios(t *testing.T) {
	for _, s := range scenarios {
		t.Run(s.name, func(t *testing.T) {
			m, now := New(s.rules), time.Unix(1, 0)
			for line := range strings.Lines(s.script) {
				event, want, ok := strings.Cut(line, ">")
				if !ok {
					continue
				}
				if got := describe(play(m, &now, strings.Fields(event))); got != strings.TrimSpace(want) {
					t.Fatalf("%s: got %q", strings.TrimSpace(line), got)
				}
			}
		})
	}
}

// play calls tick only if the machine's deadline asks for it, as the real loop does.
func play(m *Machine, now *time.Time, event []string) Effects {
	argument := event[len(event)-1]
	duration, _ := time.ParseDuration(argument)
	switch event[0] {
	case "wait":
		*now = now.Add(duration)
		if at, ok := m.Deadline(); !ok || now.Before(at) {
			return Effects{}
		}
		return m.Tick(*now)
	case "ok":
		return m.Finished(*now, nil)
	case "fail":
		return m.Finished(*now, errStuck)
	case "stop":
		return m.Stop(*now)
	case "nonsense":
		return m.Malformed(*now, errStuck)
	}
	return m.Command(*now, commandWords[event[0]], duration, argument == "retained")
}

func describe(e Effects) string {
	var parts []string
	add := func(happened bool, text string) {
		if happened {
			parts = append(parts, text)
		}
	}
	add(e.Abort, "abort")
	add(e.Start != Unknown, "start "+string(e.Start))
	add(e.Reached != Unknown, string(e.Reached))
	add(e.Fault != nil, "fault")
	add(e.FaultCleared, "healed")
	add(e.Confirm > 0, fmt.Sprint("confirm ", e.Confirm))
	return strings.Join(parts, ", ")
}

func TestNothingIsOnWithoutAFreshCommand(t *testing.T) {
	events := []string{"raise", "lower", "continue", "raise 4s", "raise 9s", "lower retained", "nonsense",
		"ok", "ok", "ok", "fail", "wait 1s", "wait 12s", "wait 31s"}
	rapid.Check(t, func(t *rapid.T) {
		m, now := New(rapid.SampledFrom([]Rules{plain, compressor, heaterRelay}).Draw(t, "rules")), time.Unix(1, 0)
		allowed := map[thermostat.State]time.Time{}
		unconfirmed := 0
		m.Tick(now)
		for _, event := range rapid.SliceOfN(rapid.SampledFrom(events), 20, 100).Draw(t, "events") {
			if (event == "ok" || event == "fail") && !m.IsSwitching() {
				continue
			}
			if age, fresh := map[string]time.Duration{"raise": 0, "lower": 0, "continue": 0, "raise 4s": 4 * time.Second}[event]; fresh {
				allowed = map[thermostat.State]time.Time{commandWords[strings.Fields(event)[0]].State(): now.Add(m.Lease - age)}
				unconfirmed++
			}
			if unconfirmed -= play(m, &now, strings.Fields(event)).Confirm; unconfirmed < 0 {
				t.Fatal("more confirmations than commands")
			}
			heading := m.state
			if m.IsSwitching() {
				heading = m.switching.state
			}
			if heading != thermostat.Idle && heading != Unknown && !m.aborted && !now.Before(allowed[heading]) {
				t.Fatalf("after %q it is %s with no command for that", event, heading)
			}
			if at, ok := m.Deadline(); ok && !at.After(now) || !ok && heading != thermostat.Idle && !m.aborted {
				t.Fatalf("after %q the deadline is %v, %v", event, at.Sub(now), ok)
			}
		}
	})
}
