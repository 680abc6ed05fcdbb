package view

import (
	"strings"
	"time"

	tea "charm.land/bubbletea/v2"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

const (
	refreshEvery = 200 * time.Millisecond
	noticeFor    = 4 * time.Second

	minWidth, minHeight = 40, 10
	frameRows           = 4 // the header, the footer and a rule beside each
)

// A pane fills the space between the header and the footer.
type pane interface {
	title() string
	// refresh fetches what the pane shows.
	refresh()
	// bindings returns the keys that work now, the most useful first.
	bindings() []binding
	draw(width, height int) []line
}

// A screen is what all panes share.
type screen struct {
	source Source
	watch  bool
	unit   thermostat.Unit
	now    time.Time
	link   Link
	prompt *prompt // takes the keys while it is there

	notice   string
	noticeAt time.Time
}

// tell shows a remark above the footer for a moment.
func (s *screen) tell(notice string) { s.notice, s.noticeAt = notice, s.now }

type model struct {
	*screen
	width, height int
	theme         theme
	panes         []pane
	current       int
	linkPane      *linkPane
	helping       bool
	quitting      bool
}

type tick time.Time

func newModel(source Source, options Options, now time.Time) *model {
	s := &screen{source: source, watch: options.Watch, unit: thermostat.Celsius}
	if options.Fahrenheit {
		s.unit = thermostat.Fahrenheit
	}
	m := &model{screen: s, width: 80, height: 24, theme: newTheme(nil), linkPane: &linkPane{screen: s}}
	m.panes = []pane{
		&roomsPane{screen: s},
		&topicsPane{screen: s, folded: map[string]bool{}},
		&eventsPane{screen: s},
		m.linkPane,
		&clientsPane{screen: s},
	}
	m.refresh(now)
	return m
}

func (m *model) Init() tea.Cmd { return tea.Batch(tea.RequestBackgroundColor, nextTick()) }

func nextTick() tea.Cmd {
	return tea.Tick(refreshEvery, func(time.Time) tea.Msg { return tick(time.Now()) })
}

func (m *model) Update(message tea.Msg) (tea.Model, tea.Cmd) {
	switch message := message.(type) {
	case tick:
		m.refresh(time.Time(message))
		return m, nextTick()
	case tea.WindowSizeMsg:
		if message.Width > 0 && message.Height > 0 { // a new container's terminal has no size yet
			m.width, m.height = message.Width, message.Height
		}
	case tea.BackgroundColorMsg:
		m.theme = newTheme(message.Color)
	case tea.PasteMsg:
		if m.prompt != nil {
			m.prompt.edit(message)
		}
	case tea.KeyPressMsg:
		m.press(message)
	}
	if m.quitting {
		return m, tea.Quit
	}
	return m, nil
}

func (m *model) refresh(now time.Time) {
	m.now, m.link = now, m.source.Link()
	m.linkPane.sample()
	m.panes[m.current].refresh()
}

func (m *model) View() tea.View {
	rows := make([]string, 0, m.height)
	for _, l := range m.draw() {
		rows = append(rows, m.theme.render(l))
	}
	v := tea.NewView(strings.Join(rows, "\n"))
	v.AltScreen = true
	return v
}

// draw returns exactly the terminal's cells.
func (m *model) draw() []line {
	if m.width < minWidth || m.height < minHeight {
		return block(wrap(plain, "The window is too small. Enlarge it, or press q to quit.", m.width), m.width, m.height)
	}
	height := m.height - frameRows
	var body []line
	if m.helping {
		body = m.help()
	} else {
		body = m.panes[m.current].draw(m.width, height)
	}
	lines := append(m.header(), block(body, m.width, height)...)
	return block(append(lines, m.noticeRule(), m.footer()), m.width, m.height)
}
