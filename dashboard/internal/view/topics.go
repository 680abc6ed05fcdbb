package view

import (
	"cmp"
	"slices"

	"github.com/pipit-iot/pipit/dashboard/internal/traffic"
)

// topicsPane shows the tree of all topics, and the selected one in detail.
type topicsPane struct {
	*screen
	total  int
	tree   []node
	rows   []node // the tree without what is folded
	folded map[string]bool
	filter string
	cursor cursor
}

func (*topicsPane) title() string { return "Topics" }

func (p *topicsPane) refresh() {
	topics := p.source.Topics()
	p.total = len(topics)
	p.tree = buildTree(slices.DeleteFunc(topics, func(t traffic.Topic) bool { return !containsFold(t.Name, p.filter) }))
	p.arrange()
}

func (p *topicsPane) arrange() {
	p.rows = p.tree
	if p.filter == "" { // what is sought must not hide in a fold
		p.rows = fold(p.tree, p.folded)
	}
	paths := make([]string, len(p.rows))
	for i, n := range p.rows {
		paths[i] = n.path
	}
	p.cursor.follow(paths)
}

func (p *topicsPane) bindings() []binding {
	bindings := p.cursor.bindings()
	if len(p.rows) > 0 && p.filter == "" {
		bindings = append(bindings, binding{"←→", "fold", "fold or unfold a branch; enter does either", map[string]func(){
			"left":  p.foldOrClimb,
			"right": func() { p.setFolded(false) },
			"enter": func() { p.setFolded(!p.folded[p.rows[p.cursor.index].path]) },
		}})
	}
	if p.total > 0 {
		bindings = append(bindings, p.filterBindings(&p.filter, p.refresh)...)
	}
	return bindings
}

func (p *topicsPane) setFolded(folded bool) {
	if n := p.rows[p.cursor.index]; folded && n.below > 0 {
		p.folded[n.path] = true
	} else {
		delete(p.folded, n.path)
	}
	p.cursor.pinned = true
	p.arrange()
}

func (p *topicsPane) foldOrClimb() {
	n := p.rows[p.cursor.index]
	if n.below > 0 && !p.folded[n.path] {
		p.setFolded(true)
		return
	}
	for n.depth > 0 && p.rows[p.cursor.index].depth >= n.depth {
		p.cursor.move(-1)
	}
}

func (p *topicsPane) draw(width, height int) []line {
	switch {
	case p.total == 0:
		return centred(width, height, say(bold, "No messages yet"), nil,
			say(muted, "Every topic appears here. Try:"), say(accent, "pipit pub co2/kitchen 612"))
	case len(p.rows) == 0:
		return centred(width, height, sayf(muted, "No topic's name contains %q", p.filter))
	case width >= 2*cardWidth:
		return beside(p.list(width/2, height), p.detail(width-width/2, height))
	case height < 2*smallestCard:
		return p.list(width, height)
	}
	detailHeight := max(height*2/5, height-len(p.rows)-2)
	return append(p.list(width, height-detailHeight), p.detail(width, detailHeight)...)
}

func (p *topicsPane) list(width, height int) []line {
	const countWidth, ageWidth = 10, 5
	nameWidth := min(width/3, 40)
	payloadWidth := width - cursorWidth - nameWidth - countWidth - ageWidth - 2
	columns := func(name, payload, messages, age line) line {
		return join(name.left(nameWidth), space(1), payload.left(payloadWidth), messages.right(countWidth), age.right(ageWidth))
	}
	head := join(space(cursorWidth), columns(say(muted, "TOPIC"), say(muted, "LATEST"), say(muted, "MESSAGES"), say(muted, "AGE")))
	rows := p.cursor.draw(width, height-2, func(i int) line {
		n := p.rows[i]
		if n.topic == nil {
			return columns(p.label(n), say(muted, plural(n.below, "topic")), nil, nil)
		}
		return columns(p.label(n), preview(n.topic, payloadWidth),
			say(muted, count(n.topic.Count)), say(muted, age(p.now.Sub(n.topic.MadeAt))))
	})
	summary := say(muted, "  "+plural(p.total, "topic"))
	if p.link.Missed > 0 {
		summary = join(summary, say(warning, " · "+count(p.link.Missed)+" messages missed"))
	}
	if p.link.ForgottenTopics > 0 {
		summary = join(summary, say(warning, " · "+count(p.link.ForgottenTopics)+" quieter ones forgotten"))
	}
	if p.filter != "" {
		summary = join(summary, sayf(accent, " · showing those with %q", p.filter))
	}
	return block(slices.Concat([]line{head}, block(rows, width, height-2), []line{summary}), width, height)
}

func (p *topicsPane) label(n node) line {
	label := cmp.Or(n.label, `""`)
	switch {
	case n.below == 0:
		return join(space(2*n.depth+2), say(plain, label))
	case p.folded[n.path] && p.filter == "":
		return join(space(2*n.depth), glyphs(muted, "+ "), say(bold, label))
	}
	return join(space(2*n.depth), glyphs(muted, "− "), say(bold, label))
}

// preview gives the size of a payload that it has to cut.
func preview(t *traffic.Topic, width int) line {
	if t.Size == 0 {
		return say(muted, "(empty)")
	}
	whole := say(plain, t.Payload)
	if whole.width() <= width && t.Size == len(t.Payload) {
		return whole
	}
	return spread(whole, say(muted, " "+size(t.Size)), width)
}

func (p *topicsPane) detail(width, height int) []line {
	n := p.rows[p.cursor.index]
	inner, rows := width-boxMargin, height-2
	if n.topic == nil {
		return box(faint, say(bold, n.path+"/"), nil, centred(inner, rows, say(muted, plural(n.below, "topic")+" below")), width, height)
	}
	t := n.topic
	remark := size(t.Size)
	if t.Retained {
		remark = "retained · " + remark
	}
	content := wrap(plain, t.Payload, inner)
	if len(content) > rows || t.Size > len(t.Payload) {
		content = append(content[:min(len(content), rows-1)], say(warning, "… shortened: "+count(t.Size)+" bytes in all"))
	}
	if len(t.History) > 1 {
		plot := chart{samples: t.History, now: p.now, label: shortNumber}
		content = append(content, plot.draw(inner, min(rows-len(content), 2*cardHeight))...)
	}
	return box(faint, say(bold, t.Name), say(muted, remark), content, width, height)
}
