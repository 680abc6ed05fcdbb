package actuation

import (
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

var (
	plain      = Rules{Lease: 30 * time.Second, MaxAge: 5 * time.Second, Timeout: 10 * time.Second}
	compressor = with(func(r *Rules) { r.MinOff = 20 * time.Second })
	boiler     = with(func(r *Rules) { r.MinOn = time.Minute })
	limited    = with(func(r *Rules) { r.MaxRun = 50 * time.Second })
)

func with(change func(*Rules)) Rules {
	r := plain
	change(&r)
	return r
}

const (
	started = "start > run idle\n ok > idle, healed\n"
	heating = started + "raise > run heating\n ok > heating, confirm 1\n"
)

var programScenarios = []scenario{
	{"only a change is switched, and every command is confirmed", plain, nil, heating + `
		raise > confirm 1
		lower > run cooling
		lower >
		ok > cooling, confirm 2
		continue > run idle
		ok > idle, confirm 1
		continue > confirm 1`},
	{"the lease runs from when the last command was made", plain, nil, heating + `
		wait 29s >
		raise 4s > confirm 1
		wait 25s >
		nonsense > fault
		wait 1s > run idle
		ok > idle`},
	{"old and retained commands switch nothing on", plain, nil, started + `
		raise 5s > fault
		lower retained > fault
		continue retained >
		continue 1h > healed, confirm 1`},
	{"an old command renews no lease", plain, nil, heating + `
		wait 29s >
		raise 6s > fault
		wait 1s > run idle`},
	{"an old command can still switch off", plain, nil, heating + `
		lower 1m > run idle, fault`},
	{"a command older than a short lease is old", with(func(r *Rules) { r.Lease = time.Second }), nil, started + `
		raise 2s > fault`},
	{"a failure is reported, never confirmed, and ends in idle", plain, nil, started + `
		raise > run heating
		raise >
		fail > run idle, fault
		ok > idle
		raise > run heating
		ok > heating, healed, confirm 1`},
	{"a hung switch is cut short by a command", plain, nil, started + `
		raise > run heating
		continue > cancel
		fail > run idle
		ok > idle, confirm 1`},
	{"a hung switch is cut short by the lease", plain, nil, started + `
		raise > run heating
		wait 30s > cancel
		fail > run idle`},
	{"going idle is retried, and nothing is switched on meanwhile", plain, nil, heating + `
		continue > run idle
		fail > fault
		raise >
		wait 1s > run idle
		fail > fault
		wait 1s >
		wait 1s > run idle
		ok > idle, healed`},
	{"the minimum off time holds from the start, and never delays idle", compressor, nil, started + `
		lower >
		wait 20s > run cooling
		ok > cooling, confirm 1
		continue > run idle
		ok > idle, confirm 1
		wait 19s >
		continue > confirm 1
		lower >
		wait 1s > run cooling
		ok > cooling, confirm 1
		raise > run idle
		ok > idle
		wait 20s > run heating`},
	{"a command that expires while it waits is dropped", with(func(r *Rules) { r.MinOff = time.Minute }), nil, started + `
		lower >
		wait 30s >
		wait 30s >`},
	{"stopping goes idle", plain, nil, heating + `
		lower > run cooling
		stop > cancel
		ok > run idle
		ok > idle`},
	{"the minimum on time holds while commands come", boiler, nil, started + `
		raise > run heating
		continue >
		ok > heating, confirm 1 ~ idle waits 1m0s for the minimum on time
		wait 25s >
		lower >
		wait 25s >
		continue >
		wait 9s >
		continue >
		wait 1s > run idle
		ok > idle, confirm 2`},
	{"the minimum on time does not outlast the lease", boiler, nil, heating + `
		continue >
		wait 30s > run idle ~ the lease ran out`},
	{"nor delay a stop for safety", boiler, nil, heating + "continue >\n continue now > run idle"},
	{"nor an old stop", boiler, nil, heating + "continue 6s > run idle"},
	{"nor the end", boiler, nil, heating + "continue >\n stop > run idle"},
	{"the longest run is followed by a rest, and needs a later reading", limited, nil, heating + `
		wait 25s >
		raise read 25s > confirm 1
		wait 25s > run idle, fault ~ max-run of 50s: it rests for 5s
		ok > idle
		wait 20s >
		raise read 70s >
		continue > healed, confirm 1
		raise read 70s > fault ~ max-run
		raise read 19s > run heating
		ok > heating, healed, confirm 1
		wait 25s >
		raise > confirm 1
		wait 25s > run idle, fault
		ok > idle
		wait 1s >
		raise >
		wait 3s >
		wait 1s > run heating`},
	{"a stop ends a run", limited, nil, heating + `
		wait 29s >
		continue > run idle
		ok > idle, confirm 1
		raise > run heating
		ok > heating, confirm 1
		wait 29s >`},
}

func TestPrograms(t *testing.T) {
	for _, s := range programScenarios {
		t.Run(s.name, s.run)
	}
}

func TestNothingIsOnWithoutAFreshCommand(t *testing.T) {
	events := []string{"raise", "lower", "continue", "continue now", "raise 4s", "raise 9s", "lower retained", "nonsense",
		"ok", "ok", "ok", "fail", "wait 1s", "wait 12s", "wait 31s"}
	rapid.Check(t, func(t *rapid.T) {
		rules := rapid.SampledFrom([]Rules{plain, compressor, boiler, limited}).Draw(t, "rules")
		s := newStage(rules, nil)
		allowed := map[thermostat.State]time.Time{}
		s.play([]string{"start"})
		for _, event := range rapid.SliceOfN(rapid.SampledFrom(events), 20, 100).Draw(t, "events") {
			if (event == "ok" || event == "fail") && !s.programRuns {
				continue
			}
			if age, fresh := map[string]time.Duration{"raise": 0, "lower": 0, "continue": 0, "raise 4s": 4 * time.Second}[event]; fresh {
				until := s.now.Add(rules.Lease - age)
				if allowed = (map[thermostat.State]time.Time{commandWords[strings.Fields(event)[0]].State(): until}); rules.MinOn > 0 {
					allowed[thermostat.Heating], allowed[thermostat.Cooling] = until, until
				}
			} else if event == "continue now" {
				clear(allowed)
			}
			s.play(strings.Fields(event))
			m := s.machine
			heading := m.state
			if m.isSwitching() {
				heading = m.switching.state
			}
			if isOn(heading) && !m.aborted && !s.now.Before(allowed[heading]) {
				t.Fatalf("after %q it is %s with no command for that", event, heading)
			}
			if at := s.Deadline(); !at.IsZero() && !at.After(s.now) || at.IsZero() && isOn(heading) && !m.aborted {
				t.Fatalf("after %q the deadline is %v", event, at.Sub(s.now))
			}
		}
	})
}
