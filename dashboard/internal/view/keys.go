package view

import (
	"slices"
	"strconv"

	"charm.land/bubbles/v2/textinput"
	tea "charm.land/bubbletea/v2"
)

// A binding is a few related keys. The footer, the help and the handling of a
// key all come from the same bindings, so they cannot disagree.
type binding struct {
	label string // the keys, as they are shown
	brief string // for the footer; empty to appear only in the help
	help  string
	keys  map[string]func()
}

func (m *model) press(key tea.KeyPressMsg) {
	name := key.String()
	if name == "ctrl+c" {
		m.quitting = true
		return
	}
	for _, b := range m.bindings() {
		if act := b.keys[name]; act != nil {
			act()
			return
		}
	}
	if m.prompt != nil {
		m.prompt.edit(key)
	}
}

// bindings returns the keys that work now.
func (m *model) bindings() []binding {
	switch {
	case m.prompt != nil:
		return m.promptBindings()
	case m.helping:
		back := func() { m.helping = false }
		return []binding{{label: "esc", brief: "back", keys: map[string]func(){"esc": back, "?": back}}, m.quitBinding()}
	}
	return m.paneBindings()
}

func (m *model) paneBindings() []binding {
	switching := map[string]func(){
		"tab":       func() { m.show(m.current + 1) },
		"shift+tab": func() { m.show(m.current + len(m.panes) - 1) },
	}
	for i := range m.panes {
		switching[strconv.Itoa(i+1)] = func() { m.show(i) }
	}
	return slices.Concat(m.panes[m.current].bindings(), []binding{
		{"tab", "pane", "show the next pane; 1 to 5 go straight to one", switching},
		{"?", "help", "show these keys", map[string]func(){"?": func() { m.helping = true }}},
		m.quitBinding(),
	})
}

func (m *model) quitBinding() binding {
	return binding{"q", "quit", "leave the dashboard", map[string]func(){"q": func() { m.quitting = true }}}
}

func (m *model) show(pane int) {
	m.current = pane % len(m.panes)
	_, clients := m.panes[m.current].(*clientsPane)
	m.source.FollowClients(clients)
	m.panes[m.current].refresh()
}

// A prompt takes a line of text in the footer.
type prompt struct {
	label   string
	input   textinput.Model
	changed func(string)       // may be nil
	accept  func(string) error // an error keeps the prompt open
	cancel  func()             // may be nil
}

func newPrompt(label, value string) *prompt {
	p := &prompt{label: label, input: textinput.New()}
	p.input.CharLimit = 40
	p.input.SetValue(value)
	p.input.Focus()
	return p
}

func (p *prompt) edit(message tea.Msg) {
	p.input, _ = p.input.Update(message) // its commands only blink a cursor that is not drawn
	if p.changed != nil {
		p.changed(p.input.Value())
	}
}

func (p *prompt) draw() line {
	typed, at := []rune(p.input.Value()+" "), p.input.Position()
	return join(say(accent|bold, p.label+" "),
		say(plain, string(typed[:at])), say(reversed, string(typed[at])), say(plain, string(typed[at+1:])))
}

func (m *model) promptBindings() []binding {
	accept := func() {
		if err := m.prompt.accept(m.prompt.input.Value()); err != nil {
			m.tell(err.Error())
			return
		}
		m.prompt, m.notice = nil, ""
	}
	cancel := func() {
		if m.prompt.cancel != nil {
			m.prompt.cancel()
		}
		m.prompt, m.notice = nil, ""
	}
	return []binding{
		{label: "enter", brief: "accept", keys: map[string]func(){"enter": accept}},
		{label: "esc", brief: "cancel", keys: map[string]func(){"esc": cancel}},
	}
}

// filterBindings let the user narrow a list while typing.
func (s *screen) filterBindings(filter *string, apply func()) []binding {
	set := func(value string) {
		*filter = value
		apply()
	}
	showAll := func() { set("") }
	bindings := []binding{{"/", "find", "show only what contains some text", map[string]func(){"/": func() {
		s.prompt = newPrompt("Find:", *filter)
		s.prompt.changed, s.prompt.cancel = set, showAll
		s.prompt.accept = func(string) error { return nil }
	}}}}
	if *filter != "" {
		bindings = append(bindings, binding{"esc", "show all", "stop finding", map[string]func(){"esc": showAll}})
	}
	return bindings
}

// movementBindings call move with a number of rows, which may pass the list's end.
func movementBindings(brief string, page int, move func(rows int)) []binding {
	const far = 1 << 30
	by := func(rows int) func() { return func() { move(rows) } }
	return []binding{
		{"↑↓", brief, "move by a row; also k and j", map[string]func(){"up": by(-1), "k": by(-1), "down": by(1), "j": by(1)}},
		{"pgup pgdn", "", "move by a page", map[string]func(){"pgup": by(-page), "pgdown": by(page)}},
		{"home end", "", "go to the first or the last; also g and G",
			map[string]func(){"home": by(-far), "g": by(-far), "end": by(far), "G": by(far)}},
	}
}
