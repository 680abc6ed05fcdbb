package view

import (
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/series"
)

// A Braille character is a grid of dots, which gives a chart its resolution.
const (
	dotsAcross, dotsDown = 2, 4
	blankBraille         = 0x2800

	shortestSpan = 30 * time.Second
)

var brailleBits = [dotsDown][dotsAcross]rune{{0x01, 0x08}, {0x02, 0x10}, {0x04, 0x20}, {0x40, 0x80}}

type band struct{ low, high float64 }

// ink colours a value by where it lies. A nil band has no sides.
func (b *band) ink(value float64) style {
	const rounding = 1e-4 // samples are float32
	switch {
	case b == nil:
		return accent
	case value < b.low-rounding:
		return cold
	case value > b.high+rounding:
		return hot
	}
	return good
}

// A chart draws a series against time, up to now.
type chart struct {
	samples  series.Series
	now      time.Time
	band     *band                // may be nil
	label    func(float64) string // writes a value on the axis
	fromZero bool
}

func shortNumber(value float64) string {
	if size := math.Abs(value); size >= 1000 && size < 1e9 {
		return strconv.FormatFloat(value, 'f', 0, 64)
	}
	return strconv.FormatFloat(value, 'g', 4, 64)
}

func (c chart) draw(width, height int) []line {
	if len(c.samples) == 0 || height < 3 {
		return nil
	}
	p := plot{rows: height - 1, span: max(c.now.Sub(c.samples[0].At), shortestSpan)}
	p.bottom, p.top = c.limits()
	labels := map[int]line{0: say(muted, c.label(p.top)), p.rows - 1: say(muted, c.label(p.bottom))}
	lowRow, highRow := -1, -1
	if c.band != nil {
		lowRow, highRow = p.y(c.band.low)/dotsDown, p.y(c.band.high)/dotsDown
		labels[highRow], labels[lowRow] = say(plain, c.label(c.band.high)), say(plain, c.label(c.band.low))
	}
	margin := 4
	for _, label := range labels {
		margin = max(margin, label.width())
	}
	if p.columns = width - margin - 2; p.columns < 2 {
		return nil
	}
	p.trace(c)

	lines := make([]line, 0, height)
	for row := range p.rows {
		axis, empty := " │", " "
		if labels[row] != nil {
			axis = " ┤"
		}
		if row == lowRow || row == highRow {
			empty = "┄"
		}
		cells := p.row(row, empty)
		if highRow <= row && row <= lowRow {
			cells = cells.with(shaded)
		}
		lines = append(lines, join(labels[row].right(margin), glyphs(faint, axis), cells))
	}
	return append(lines, join(space(margin+2), spread(say(muted, age(p.span)+" ago"), say(muted, "now"), p.columns)))
}

// limits leaves some air around the samples and the band.
func (c chart) limits() (bottom, top float64) {
	bottom, top = c.samples.Range()
	if c.band != nil {
		bottom, top = min(bottom, c.band.low), max(top, c.band.high)
		return math.Floor(bottom - 0.5), math.Ceil(top + 0.5)
	}
	if c.fromZero {
		bottom = 0
	}
	if top == bottom {
		top += max(1, math.Abs(top)/100)
	}
	return bottom, top
}

// A plot is the dots inside a chart's axes.
type plot struct {
	columns, rows int
	bottom, top   float64
	span          time.Duration
	dots          []rune
	inks          []style
}

func (p *plot) y(value float64) int {
	return int(math.Round((p.top - value) / (p.top - p.bottom) * float64(p.rows*dotsDown-1)))
}

func (p *plot) trace(c chart) {
	p.dots, p.inks = make([]rune, p.columns*p.rows), make([]style, p.columns*p.rows)
	var fromX, fromValue float64
	for i, sample := range c.samples {
		elapsed := 1 - max(c.now.Sub(sample.At), 0).Seconds()/p.span.Seconds()
		x, value := elapsed*float64(p.columns*dotsAcross-1), float64(sample.Value)
		if i == 0 || sample.AfterGap {
			fromX, fromValue = x, value
		}
		steps := max(math.Ceil(x-fromX), math.Abs(float64(p.y(value)-p.y(fromValue))), 1)
		for step := 1.0; step <= steps; step++ {
			between := fromValue + (value-fromValue)*step/steps
			p.set(int(math.Round(fromX+(x-fromX)*step/steps)), p.y(between), c.band.ink(between))
		}
		fromX, fromValue = x, value
	}
}

func (p *plot) set(x, y int, ink style) {
	x, y = min(max(x, 0), p.columns*dotsAcross-1), min(max(y, 0), p.rows*dotsDown-1)
	cell := y/dotsDown*p.columns + x/dotsAcross
	p.dots[cell] |= brailleBits[y%dotsDown][x%dotsAcross]
	p.inks[cell] = ink
}

func (p *plot) row(row int, empty string) (cells line) {
	blanks := 0
	for cell := row * p.columns; cell < (row+1)*p.columns; cell++ {
		if p.dots[cell] == 0 {
			blanks++
			continue
		}
		cells = append(cells, repeat(faint, empty, blanks)...)
		cells = append(cells, glyphs(p.inks[cell], string(blankBraille+p.dots[cell]))...)
		blanks = 0
	}
	return append(cells, repeat(faint, empty, blanks)...)
}

var bars = strings.Split("▁▂▃▄▅▆▇█", "")

// sparkline draws the latest samples, one in each cell, on a scale that holds the band.
func sparkline(samples series.Series, b band, width int) (cells line) {
	if len(samples) == 0 || width <= 0 {
		return nil
	}
	samples = samples[max(len(samples)-width, 0):]
	bottom, top := samples.Range()
	bottom, top = min(bottom, b.low), max(top, b.high, b.low+1)
	for _, sample := range samples {
		value := float64(sample.Value)
		level := math.Round((value - bottom) / (top - bottom) * float64(len(bars)-2)) // a full bar would touch the row above
		cells = append(cells, glyphs(b.ink(value), bars[int(level)])...)
	}
	return cells
}
