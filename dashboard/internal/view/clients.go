package view

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/pipit-iot/pipit/internal/codec/operation"
)

// clientsPane shows the broker's sessions, and the selected one in detail.
type clientsPane struct {
	*screen
	clients Clients
	all     []*operation.Session
	rows    []*operation.Session // those that pass the filter
	away    int
	byQueue bool
	filter  string
	cursor  cursor
}

func (*clientsPane) title() string { return "Clients" }

// refresh sorts only a new list, since it may be long.
func (p *clientsPane) refresh() {
	before := p.clients.At
	if p.clients = p.source.Clients(); p.clients.At.Equal(before) {
		return
	}
	p.all, p.away = make([]*operation.Session, len(p.clients.Sessions)), 0
	for i := range p.all {
		if p.all[i] = &p.clients.Sessions[i]; !p.all[i].Connected {
			p.away++
		}
	}
	p.sort()
}

func (p *clientsPane) sort() {
	slices.SortStableFunc(p.all, func(a, b *operation.Session) int {
		if p.byQueue && a.Queued != b.Queued {
			return cmp.Compare(b.Queued, a.Queued)
		}
		return compareNames(string(a.Name), string(b.Name))
	})
	p.arrange()
}

func (p *clientsPane) arrange() {
	sought := func(s string) bool { return containsFold(s, p.filter) }
	p.rows = slices.DeleteFunc(slices.Clone(p.all), func(s *operation.Session) bool {
		return !slices.ContainsFunc([]string{string(s.Name), s.User, protocolOf(s), s.Address}, sought) && !slices.ContainsFunc(s.Filters, sought)
	})
	names := make([]string, len(p.rows))
	for i, s := range p.rows {
		names[i] = cmp.Or(string(s.Name), s.Address)
	}
	p.cursor.follow(names)
}

func protocolOf(s *operation.Session) string {
	if !s.Connected {
		return "away"
	}
	return s.Protocol
}

func (p *clientsPane) bindings() []binding {
	if len(p.all) == 0 {
		return nil
	}
	other := "by queue"
	if p.byQueue {
		other = "by name"
	}
	order := binding{"s", other, "sort by name, or with the longest queue first", map[string]func(){"s": func() {
		p.byQueue, p.cursor = !p.byQueue, cursor{}
		p.sort()
	}}}
	return slices.Concat(p.cursor.bindings(), []binding{order}, p.filterBindings(&p.filter, p.arrange))
}

func (p *clientsPane) draw(width, height int) []line {
	const detailHeight = 7
	switch {
	case len(p.all) == 0 && p.clients.Problem != "":
		return centred(width, height, append([]line{say(bold, "No list of clients"), nil}, wrap(warning, p.clients.Problem, min(width-boxMargin, 72))...)...)
	case len(p.all) == 0:
		return centred(width, height, say(muted, "Asking the broker…"))
	case len(p.rows) == 0:
		return centred(width, height, sayf(muted, "No client has %q", p.filter))
	case height < 2*detailHeight:
		return p.list(width, height)
	}
	rest := max(detailHeight, height/4)
	return append(p.list(width, height-rest), p.detail(width, rest)...)
}

func (p *clientsPane) list(width, height int) []line {
	const protocolWidth, queueWidth, roomy = 10, 9, 72
	addressWidth, userWidth, filtersWidth := min(width/5+1, 40), width/8, width/6
	if width < roomy {
		addressWidth, userWidth, filtersWidth = 0, 0, 0
	}
	nameWidth := width - cursorWidth - userWidth - protocolWidth - addressWidth - filtersWidth - queueWidth - 1
	cell := func(l line, width int) line { return l.clip(width - 1).left(width) }
	columns := func(name, user, protocol, address, filters, queue line) line {
		return join(cell(name, nameWidth), cell(user, userWidth), cell(protocol, protocolWidth),
			cell(address, addressWidth), cell(filters, filtersWidth), queue.right(queueWidth))
	}
	head := join(space(cursorWidth), columns(say(muted, "NAME"), say(muted, "USER"), say(muted, "PROTOCOL"),
		say(muted, "ADDRESS"), say(muted, "FILTERS"), say(muted, "QUEUE")))
	rows := p.cursor.draw(width, height-2, func(i int) line {
		s := p.rows[i]
		protocol, filters := say(plain, s.Protocol), orDash(plain, "")
		if !s.Connected {
			protocol = say(warning, "away "+age(time.Duration(s.Away)*time.Second))
		}
		if len(s.Filters) == 1 {
			filters = say(plain, s.Filters[0])
		} else if len(s.Filters) > 1 {
			filters = say(muted, plural(len(s.Filters), "filter"))
		}
		return columns(orDash(bold, string(s.Name)), orDash(plain, s.User), protocol, orDash(muted, s.Address), filters, queueOf(s))
	})
	return block(slices.Concat([]line{head}, block(rows, width, height-2), []line{p.summary()}), width, height)
}

func orDash(ink style, words string) line {
	if words == "" {
		return say(muted, "–")
	}
	return say(ink, words)
}

func queueOf(s *operation.Session) line {
	switch {
	case s.QueuedMore:
		return say(plain, count(s.Queued)+"+")
	case s.Queued == 0:
		return say(muted, "0")
	}
	return say(plain, count(s.Queued))
}

func (p *clientsPane) summary() line {
	const outdated = 5 * time.Second
	summary := say(muted, "  "+count(len(p.all)-p.away)+" connected")
	if p.away > 0 {
		summary = join(summary, say(muted, " · "+count(p.away)+" away"))
	}
	if p.filter != "" {
		summary = join(summary, sayf(accent, " · %s with %q", count(len(p.rows)), p.filter))
	}
	if old := p.now.Sub(p.clients.At); old >= outdated || p.clients.Problem != "" {
		summary = join(summary, say(muted, " · "+age(old)+" ago"))
	}
	if p.clients.Problem != "" {
		summary = join(summary, say(warning, " · "+p.clients.Problem))
	}
	return summary
}

func (p *clientsPane) detail(width, height int) []line {
	s, inner := p.rows[p.cursor.index], width-boxMargin
	fact := func(name string, value line) line { return join(say(muted, name).left(9), value) }
	from := say(warning, "away for "+age(time.Duration(s.Away)*time.Second))
	if s.Connected {
		from = say(plain, s.Address+" over "+s.Protocol)
	}
	if s.Broker != "" {
		from = join(from, say(muted, " to broker "+s.Broker))
	}
	queue := join(queueOf(s), say(muted, " · "+size(uint64(max(s.QueuedBytes, 0)))))
	content := []line{fact("User", orDash(plain, s.User)), fact("From", from), fact("Queue", queue)}

	rows := height - 2 - len(content)
	fitting := s.Filters[:min(len(s.Filters), rows*inner/2)]
	filters := wrap(plain, cmp.Or(strings.Join(fitting, "  "), "–"), inner-9)
	if len(filters) > rows {
		filters = filters[:rows]
		filters[rows-1] = spread(filters[rows-1], say(warning, " … "+count(len(s.Filters))+" in all"), inner-9)
	}
	content = append(content, fact("Filters", filters[0]))
	for _, l := range filters[1:] {
		content = append(content, fact("", l))
	}
	var remark line
	if s.Persistent {
		remark = say(muted, "persistent")
	}
	return box(faint, say(bold, cmp.Or(string(s.Name), "no name")), remark, content, width, height)
}
