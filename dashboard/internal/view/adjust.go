package view

import (
	"errors"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

var modes = []thermostat.Mode{thermostat.Auto, thermostat.Heat, thermostat.Cool, thermostat.Off}

func (p *roomsPane) bindings() []binding {
	bindings := p.cursor.bindings()
	if len(p.rooms) > 0 && !p.watch && p.link.Connected {
		bindings = append(bindings, p.setpointBindings()...)
	}
	if len(p.all) > 1 || p.filter != "" {
		bindings = append(bindings, p.filterBindings(&p.filter, p.refresh)...)
	}
	if next := p.nextInTrouble(); next > 0 {
		jump := func() { p.cursor.move((p.cursor.index+next)%len(p.rooms) - p.cursor.index) }
		bindings = append(bindings, binding{"!", "trouble", "go to the next room in trouble", map[string]func(){"!": jump}})
	}
	other := thermostat.Fahrenheit
	if p.unit == other {
		other = thermostat.Celsius
	}
	return append(bindings, binding{"u", "°" + string(other), "switch between Celsius and Fahrenheit",
		map[string]func(){"u": func() { p.unit = other }}})
}

// nextInTrouble counts the rows down to another such room, wrapping around. It
// returns 0 if there is none.
func (p *roomsPane) nextInTrouble() int {
	for rows := 1; rows < len(p.rooms); rows++ {
		if inTrouble(p.rooms[(p.cursor.index+rows)%len(p.rooms)]) {
			return rows
		}
	}
	return 0
}

func (p *roomsPane) setpointBindings() []binding {
	shift := func(low, high float64) func() {
		return func() {
			p.change(func(s *thermostat.Setpoint) { s.Low, s.High = p.step(s.Low, low), p.step(s.High, high) })
		}
	}
	nextMode := func() {
		p.change(func(s *thermostat.Setpoint) { s.Mode = modes[(slices.Index(modes, s.Mode)+1)%len(modes)] })
	}
	down, up := shift(-1, -1), shift(1, 1)
	return []binding{
		{"-+", "band", "move the whole band down or up; also ← and →",
			map[string]func(){"-": down, "left": down, "+": up, "=": up, "right": up}},
		{"m", "mode", "change the mode: auto, heat, cool, off", map[string]func(){"m": nextMode}},
		{"[]", "low", "move the low end, below which the room is heated", map[string]func(){"[": shift(-1, 0), "]": shift(1, 0)}},
		{"{}", "high", "move the high end, above which it is cooled", map[string]func(){"{": shift(0, -1), "}": shift(0, 1)}},
		{"b", "set", "type both ends of the band", map[string]func(){"b": p.askForBand}},
	}
}

// step moves a temperature by half a degree Celsius or a whole degree Fahrenheit.
func (p *roomsPane) step(celsius, steps float64) float64 {
	if steps == 0 {
		return celsius
	}
	if p.unit == thermostat.Fahrenheit {
		return p.unit.ToCelsius(math.Round(p.unit.FromCelsius(celsius)) + steps)
	}
	return math.Round((celsius+steps/2)*100) / 100
}

func (p *roomsPane) change(edit func(*thermostat.Setpoint)) {
	if err := p.request(p.rooms[p.cursor.index].Name, edit); err != nil {
		p.tell(err.Error())
	}
}

// request edits the room's very latest setpoint, so that quick presses add up
// and another dashboard's change is not undone.
func (p *roomsPane) request(name string, edit func(*thermostat.Setpoint)) error {
	p.cursor.pinned = true
	defer p.refresh()
	for _, r := range p.source.Rooms() {
		if r.Name != name {
			continue
		}
		setpoint := r.Wanted()
		edit(&setpoint)
		switch {
		case !p.link.Connected:
			return errors.New("not changed: the broker is away")
		case setpoint.Low > setpoint.High:
			return errors.New("the low end cannot be above the high end")
		case setpoint.Check() != nil:
			return errors.New("keep the band within " + p.band(thermostat.Setpoint{Low: thermostat.MinCelsius, High: thermostat.MaxCelsius}))
		}
		p.source.Request(name, setpoint)
		return nil
	}
	return errors.New("the room is gone")
}

func (p *roomsPane) askForBand() {
	name := p.rooms[p.cursor.index].Name
	p.cursor.pinned = true
	p.prompt = newPrompt("Low and high in °"+string(p.unit)+":", "")
	p.prompt.accept = func(typed string) error {
		low, high, ok := parseBand(typed)
		if !ok {
			return errors.New("type two numbers, such as " + p.degrees(20) + " " + p.degrees(25))
		}
		return p.request(name, func(s *thermostat.Setpoint) { s.Low, s.High = p.unit.ToCelsius(low), p.unit.ToCelsius(high) })
	}
}

var typedBand = regexp.MustCompile(`^(-?\d+(?:[.,]\d+)?)(?:,? +|-|–| +(?:-|–|to) +)(-?\d+(?:[.,]\d+)?)$`)

// parseBand reads "20 24", "20-24", "19,5 to 24" and the like.
func parseBand(typed string) (low, high float64, ok bool) {
	ends := typedBand.FindStringSubmatch(strings.TrimSpace(typed))
	if ends == nil {
		return 0, 0, false
	}
	low, lowErr := strconv.ParseFloat(strings.Replace(ends[1], ",", ".", 1), 64)
	high, highErr := strconv.ParseFloat(strings.Replace(ends[2], ",", ".", 1), 64)
	return low, high, lowErr == nil && highErr == nil
}
