package view

import "slices"

func (m *model) header() []line {
	tabs := say(accent|bold, " pipit  ")
	rule := repeat(faint, "─", tabs.width())
	roomy := m.width >= 80
	for i, p := range m.panes {
		tab, under := sayf(muted, " %d ", i+1), faint
		stroke := "─"
		switch {
		case i == m.current:
			tab, under, stroke = join(tab, say(bold, p.title()+" ")), accent, "━"
		case roomy:
			tab = join(tab, say(muted, p.title()+" "))
		}
		tabs, rule = join(tabs, tab), join(rule, repeat(under, stroke, tab.width()))
	}
	return []line{
		join(tabs, m.status(m.width-tabs.width()-1).right(m.width-tabs.width()-1)),
		join(rule, repeat(faint, "─", m.width-rule.width())),
	}
}

// status says as much of the link as fits.
func (m *model) status(width int) line {
	var role line
	if m.watch {
		role = say(warning, "watching  ")
	}
	state, detail := say(good, "● connected"), say(muted, "  "+milliseconds(m.link.RTT))
	if !m.link.Connected {
		state, detail = say(bad|bold, "○ no broker"), nil
	}
	address := say(muted, "  "+m.link.Broker)
	for _, l := range []line{join(role, state, address, detail), join(role, state, address), join(role, state, detail)} {
		if l.width() < width {
			return l
		}
	}
	return join(role, state)
}

func (m *model) noticeRule() line {
	if m.notice == "" || m.now.Sub(m.noticeAt) >= noticeFor {
		return repeat(faint, "─", m.width)
	}
	notice := say(warning, " "+m.notice+" ").clip(m.width - 2)
	return join(glyphs(faint, "─"), notice, repeat(faint, "─", m.width-1-notice.width()))
}

// footer lists the keys that work now. The last two always fit, since they lead
// to the others and out.
func (m *model) footer() line {
	var hints []line
	for _, b := range m.bindings() {
		if b.brief != "" {
			hints = append(hints, join(say(accent|bold, " "+b.label), say(muted, " "+b.brief+" ")))
		}
	}
	rest, last := hints[:len(hints)-2], slices.Concat(hints[len(hints)-2:]...)
	if m.prompt != nil {
		typed := join(space(1), m.prompt.draw())
		if typed.width()+last.width() > m.width {
			return typed
		}
		return spread(typed, last, m.width)
	}
	var first line
	for _, hint := range rest {
		if first.width()+hint.width()+last.width() <= m.width {
			first = join(first, hint)
		}
	}
	return spread(first, last, m.width)
}

func (m *model) help() []line {
	lines := []line{say(bold, "  Keys in the "+m.panes[m.current].title()+" pane"), nil}
	for _, b := range m.paneBindings() {
		lines = append(lines, join(space(2), say(accent|bold, b.label).left(12), say(plain, b.help)))
	}
	return lines
}
