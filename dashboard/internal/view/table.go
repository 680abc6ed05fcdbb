package view

import (
	"slices"

	"github.com/pipit-iot/pipit/internal/rooms/control"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

// A column is one fact about every room.
type column struct {
	head  string
	width int
	align func(line, int) line
	cell  func(control.Room) line
}

// A table lays out the rooms for one width. What the columns leave goes to a
// room's trend, or to its problem.
type table struct {
	*screen
	columns    []column
	gap, spare int
}

func (p *roomsPane) newTable(width int) table {
	const leastSpare = 7
	nameWidth, bandWidth := 6, 5
	for _, r := range p.rooms {
		nameWidth = max(nameWidth, say(plain, r.Name).width())
		bandWidth = max(bandWidth, len([]rune(p.band(r.Wanted()))))
	}
	t := table{screen: p.screen, columns: []column{
		{"ROOM", min(nameWidth, max(width/5, 10)), line.left, func(r control.Room) line { return say(bold, r.Name) }},
		{"READING", 8, line.right, p.reading},
		{"AGE", 4, line.right, p.readingAge},
		{"BAND", bandWidth, line.left, func(r control.Room) line { return say(setpointInk(r), p.band(r.Wanted())) }},
		{"MODE", 4, line.left, func(r control.Room) line { return say(setpointInk(r), string(r.Wanted().Mode)) }},
		{"ACTUATOR", 9, line.left, p.actuatorState},
		{"COMMAND", 13, line.left, confirmation},
	}}
	// A narrow window loses first the gaps, and then the columns that matter least.
	t.fit(width, 2)
	if t.spare < leastSpare {
		t.fit(width, 1)
	}
	for _, head := range []string{"COMMAND", "AGE", "MODE", "BAND"} {
		if t.spare < leastSpare {
			t.columns = slices.DeleteFunc(t.columns, func(c column) bool { return c.head == head })
			t.fit(width, 1)
		}
	}
	return t
}

func (t *table) fit(width, gap int) {
	t.gap, t.spare = gap, width-cursorWidth-1
	for _, c := range t.columns {
		t.spare -= c.width + gap
	}
}

func (t table) head() line {
	l := space(cursorWidth)
	for _, c := range t.columns {
		l = join(l, c.align(say(muted, c.head), c.width), space(t.gap))
	}
	return join(l, say(muted, "TREND"))
}

func (t table) row(r control.Room) (l line) {
	for _, c := range t.columns {
		l = join(l, c.align(c.cell(r), c.width), space(t.gap))
	}
	return join(l, t.trend(r).clip(t.spare))
}

var conditionWords = map[control.Condition]string{
	control.Unread: "no data", control.Old: "old", control.Late: "late", control.Stale: "stale",
	control.Suspect: "suspect", control.Faulty: "fault",
}

func (t table) trend(r control.Room) line {
	const roomForWords = 32
	switch {
	case r.Condition != control.Fresh && t.spare < roomForWords:
		return say(conditionInk(r), "! "+conditionWords[r.Condition])
	case r.Condition != control.Fresh:
		return say(conditionInk(r), "! "+r.Problem(t.now))
	case r.ActuatorFault != "" && t.spare < roomForWords:
		return say(bad, "! fault")
	case r.ActuatorFault != "":
		return say(bad, "! actuator: "+r.ActuatorFault)
	case r.Warning != "" && t.spare < roomForWords:
		return say(warning, "! check")
	case r.Warning != "":
		return say(warning, "! "+r.Warning)
	}
	return sparkline(r.History, *bandOf(r), min(t.spare, 60))
}

func conditionInk(r control.Room) style {
	if r.Condition == control.Faulty {
		return bad
	}
	return warning
}

// setpointInk mutes a change until the broker has taken it.
func setpointInk(r control.Room) style {
	if r.Wanted() != r.Setpoint {
		return muted
	}
	return plain
}

func (s *screen) reading(r control.Room) line {
	switch r.Condition {
	case control.Unread, control.Faulty:
		return say(muted, "–")
	case control.Fresh:
		return say(bandOf(r).ink(r.Celsius)|bold, s.temperature(r.Celsius))
	}
	return say(muted, s.temperature(r.Celsius))
}

func (s *screen) readingAge(r control.Room) line {
	switch r.Condition {
	case control.Unread:
		return say(muted, "–")
	case control.Fresh, control.Faulty:
		return say(muted, age(s.now.Sub(r.ReadAt)))
	}
	return say(warning, age(s.now.Sub(r.ReadAt)))
}

var (
	none = say(muted, "– none")

	states = map[thermostat.State]line{
		"":                 none,
		thermostat.Heating: say(hot, "▲ heating"),
		thermostat.Cooling: say(cold, "▼ cooling"),
		thermostat.Idle:    say(muted, "· idle"),
		thermostat.Offline: say(bad, "✗ offline"),
	}
	confirmations = map[control.Confirmation]line{
		control.NoCommand:   none,
		control.Awaited:     say(muted, "· waiting"),
		control.Confirmed:   say(good, "✓ confirmed"),
		control.Unconfirmed: say(warning, "? unconfirmed"),
		control.Failed:      say(bad, "✗ failed"),
	}
)

func (s *screen) actuatorState(r control.Room) line {
	if !s.link.Connected { // its lease may have run out since it was last heard
		return say(muted, "? unknown")
	}
	return states[r.State]
}

func confirmation(r control.Room) line { return confirmations[r.Confirmation] }
