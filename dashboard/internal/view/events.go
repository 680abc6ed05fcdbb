package view

import (
	"log/slog"
	"slices"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/control"
)

// eventsPane shows the log. Scrolled back, it holds still until the user
// returns to the end.
type eventsPane struct {
	*screen
	all    []control.Event
	events []control.Event // those that pass the filter
	filter string
	back   int // rows scrolled up from the end
	page   int
}

func (*eventsPane) title() string { return "Events" }

func (p *eventsPane) refresh() {
	if p.back == 0 {
		p.all = p.source.Events()
	}
	p.events = slices.DeleteFunc(slices.Clone(p.all), func(e control.Event) bool {
		return !containsFold(e.Room, p.filter) && !containsFold(e.Text, p.filter)
	})
	p.scroll(0)
}

func (p *eventsPane) scroll(rows int) { p.back = max(min(p.back-rows, len(p.events)-p.page), 0) }

func (p *eventsPane) bindings() (bindings []binding) {
	if len(p.events) > p.page {
		bindings = movementBindings("scroll", p.page, p.scroll)
	}
	return append(bindings, p.filterBindings(&p.filter, p.refresh)...)
}

func (p *eventsPane) draw(width, height int) []line {
	p.page = height - 1
	p.scroll(0)
	summary := say(muted, "  "+plural(len(p.events), "event"))
	if p.filter != "" {
		summary = join(summary, sayf(accent, " with %q", p.filter))
	}
	if p.back > 0 {
		summary = join(summary, say(warning, " · paused: press end to follow"))
	}
	end := len(p.events) - p.back
	lines := eventLines(p.events[max(end-p.page, 0):end])
	for i := range lines {
		lines[i] = join(space(cursorWidth), lines[i])
	}
	return append(block(lines, width, p.page), summary)
}

func eventLines(events []control.Event) (lines []line) {
	const widestRoom = 16
	roomWidth := 0
	for _, e := range events {
		roomWidth = max(roomWidth, min(say(plain, e.Room).width(), widestRoom))
	}
	for _, e := range events {
		ink, sign := plain, "   "
		switch e.Level {
		case slog.LevelWarn:
			ink, sign = warning, " ! "
		case slog.LevelError:
			ink, sign = bad, " ✗ "
		}
		lines = append(lines, join(say(muted, e.At.Format(time.TimeOnly)), glyphs(ink, sign),
			say(bold, e.Room).left(roomWidth), space(2), say(ink, e.Text)))
	}
	return lines
}
