package view

import (
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/series"
)

const linkHistoryLength = 300 // one sample a second

// linkPane shows the connection to the broker.
type linkPane struct {
	*screen
	rtt, rate series.Series
	sampledAt time.Time
	sampled   Link
}

func (*linkPane) title() string       { return "Link" }
func (*linkPane) refresh()            {}
func (*linkPane) bindings() []binding { return nil }

// sample feeds the charts, whichever pane is showing.
func (p *linkPane) sample() {
	elapsed := p.now.Sub(p.sampledAt)
	if elapsed < time.Second {
		return
	}
	if !p.sampledAt.IsZero() {
		rate := float64(p.link.Messages-p.sampled.Messages) / elapsed.Seconds()
		p.rate = p.rate.Add(series.Sample{At: p.now, Value: float32(rate)}, linkHistoryLength)
	}
	if p.link.Connected {
		rtt := series.Sample{At: p.now, Value: float32(p.link.RTT.Seconds() * 1000), AfterGap: !p.sampled.Connected}
		p.rtt = p.rtt.Add(rtt, linkHistoryLength)
	}
	p.sampledAt, p.sampled = p.now, p.link
}

func (p *linkPane) draw(width, height int) []line {
	l := p.link
	state, rtt, heard := say(good, "connected"), milliseconds(l.RTT), age(l.Silence)+" ago"
	if !l.Connected {
		state, rtt, heard = join(say(bad, "not connected, retrying  "), say(muted, l.Problem)), "–", "–"
	}
	fact := func(name string, value line) line { return join(say(muted, "  "+name).left(14), value) }
	counter := func(name string, n uint64, ink style) line {
		if n == 0 {
			ink = plain
		}
		return fact(name, say(ink, count(n)))
	}
	lines := []line{fact("State", state), fact("Broker", say(plain, l.Broker)), fact("Name", say(plain, l.Name)), nil}
	first := []line{
		fact("Round trip", say(plain, rtt)), fact("Last heard", say(plain, heard)),
		counter("Resends", l.Resends, warning), counter("Reconnects", l.Reconnects, warning),
	}
	second := []line{
		counter("Messages", l.Messages, plain), fact("Payloads", say(plain, size(l.Bytes))),
		fact("To send", say(plain, count(l.Queued))), counter("Lost", l.Lost, bad),
	}
	half := min(width/2, 40)
	lines = append(lines, beside(block(first, half, len(first)+1), block(second, width-half, len(first)+1))...)
	if height -= len(lines); height < smallestCard {
		return lines
	}
	if height >= 2*cardHeight {
		lines = append(lines, p.chart("Round trip, ms", p.rtt, width, height/2)...)
		return append(lines, p.chart("Messages a second", p.rate, width, height-height/2)...)
	}
	return append(lines, beside(p.chart("Round trip, ms", p.rtt, width/2, height),
		p.chart("Messages a second", p.rate, width-width/2, height))...)
}

func (p *linkPane) chart(title string, samples series.Series, width, height int) []line {
	plot := chart{samples: samples, now: p.now, label: shortNumber, fromZero: true}
	return box(faint, say(bold, title), nil, plot.draw(width-boxMargin, height-2), width, height)
}
