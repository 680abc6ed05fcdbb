package view

import (
	"slices"

	"github.com/pipit-iot/pipit/internal/rooms/control"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

const (
	cardWidth, cardHeight = 64, 12 // the least for a card that shares the screen
	smallestCard          = 7
	recentEventsHeight    = 9
)

// roomsPane shows a table of the rooms, and as many charts below it as fit.
type roomsPane struct {
	*screen
	all    []control.Room
	rooms  []control.Room // those that pass the filter
	events []control.Event
	filter string
	cursor cursor
}

func (*roomsPane) title() string { return "Rooms" }

func (p *roomsPane) refresh() {
	p.all, p.events = p.source.Rooms(), p.source.Events()
	slices.SortFunc(p.all, func(a, b control.Room) int { return compareNames(a.Name, b.Name) })
	p.rooms = p.rooms[:0]
	var names []string
	for _, r := range p.all {
		if containsFold(r.Name, p.filter) {
			p.rooms, names = append(p.rooms, r), append(names, r.Name)
		}
	}
	p.cursor.follow(names)
}

func (p *roomsPane) draw(width, height int) []line {
	if len(p.all) == 0 {
		return centred(width, height, say(bold, "No rooms yet"), nil,
			say(muted, "A room appears with its first reading. Try:"),
			say(accent, "pipit-sensor --room kitchen"))
	}
	if len(p.rooms) == 0 {
		return centred(width, height, sayf(muted, "No room's name contains %q", p.filter))
	}
	const headAndSummary = 2
	tableHeight := height
	if height >= 2*smallestCard {
		tableHeight = min(len(p.rooms)+headAndSummary, height*11/20)
	}
	t := p.newTable(width)
	rows := p.cursor.draw(width, tableHeight-headAndSummary, func(i int) line { return t.row(p.rooms[i]) })
	lines := slices.Concat([]line{t.head()}, rows, []line{p.summary(width)})

	height -= tableHeight
	if height < 3*cardHeight+recentEventsHeight {
		return append(lines, p.cards(width, height)...)
	}
	recent := p.events[max(len(p.events)-(recentEventsHeight-2), 0):]
	return slices.Concat(lines, p.cards(width, height-recentEventsHeight),
		box(faint, say(muted, "Recent events"), nil, eventLines(recent), width, recentEventsHeight))
}

func (p *roomsPane) summary(width int) line {
	var heating, cooling, troubled int
	for _, r := range p.rooms {
		switch {
		case !p.link.Connected:
		case r.State == thermostat.Heating:
			heating++
		case r.State == thermostat.Cooling:
			cooling++
		}
		if inTrouble(r) {
			troubled++
		}
	}
	summary := say(muted, "  "+plural(len(p.all), "room"))
	if p.filter != "" {
		summary = join(summary, sayf(accent, " · %d with %q", len(p.rooms), p.filter))
	}
	for _, part := range []struct {
		n     int
		ink   style
		words string
	}{{heating, hot, "heating"}, {cooling, cold, "cooling"}, {troubled, warning, "in trouble"}} {
		if part.n > 0 {
			summary = join(summary, say(faint, " · "), say(part.ink, count(part.n)+" "+part.words))
		}
	}
	if len(p.rooms) <= p.cursor.page {
		return summary
	}
	return spread(summary, sayf(muted, " %d–%d of %d ", p.cursor.top+1, p.cursor.top+p.cursor.page, len(p.rooms)), width)
}

func inTrouble(r control.Room) bool {
	return r.Condition != control.Fresh || r.ActuatorFault != "" || r.State == thermostat.Offline ||
		r.Confirmation == control.Unconfirmed || r.Warning != ""
}

// cards tiles the space with the page of rooms that holds the selected one.
func (p *roomsPane) cards(width, height int) (lines []line) {
	if height < smallestCard {
		return nil
	}
	down := min(max(height/cardHeight, 1), len(p.rooms))
	across := min(max(width/cardWidth, 1), (len(p.rooms)+down-1)/down)
	first := p.cursor.index - p.cursor.index%(down*across)
	page := p.rooms[first:min(first+down*across, len(p.rooms))]
	rows := slices.Collect(slices.Chunk(page, across))
	for y, row := range rows {
		var cards [][]line
		for x, r := range row {
			selected := len(page) > 1 && r.Name == p.rooms[p.cursor.index].Name
			cards = append(cards, p.card(r, selected, share(width, x, len(row)), share(height, y, len(rows))))
		}
		lines = append(lines, beside(cards...)...)
	}
	return lines
}

// share is part i of n of a whole, with the remainder spread out.
func share(whole, i, n int) int { return whole*(i+1)/n - whole*i/n }

func (p *roomsPane) card(r control.Room, selected bool, width, height int) []line {
	edge, title := faint, say(bold, r.Name)
	if selected {
		edge, title = accent, join(glyphs(accent|bold, "▸ "), title)
	}
	if r.Condition == control.Fresh {
		title = join(title, space(2), p.reading(r))
	}
	var content []line
	if problem := r.Problem(p.now); problem != "" {
		content = wrap(conditionInk(r), "! "+problem, width-boxMargin)
	}
	if r.ActuatorFault != "" {
		content = append(content, wrap(bad, "! actuator: "+r.ActuatorFault, width-boxMargin)...)
	}
	if r.Warning != "" {
		content = append(content, wrap(warning, "! "+r.Warning, width-boxMargin)...)
	}
	content = content[:min(len(content), height/2)]
	plot := chart{samples: r.History, now: p.now, band: bandOf(r), label: p.degrees}
	content = append(content, plot.draw(width-boxMargin, height-2-len(content))...)
	var command line
	if r.Command != "" {
		command = join(say(muted, string(r.Command)+" "), confirmation(r))
	}
	return box(edge, title, command, content, width, height)
}

func bandOf(r control.Room) *band { return &band{r.Setpoint.Low, r.Setpoint.High} }
