package view

import (
	"image/color"
	"strings"

	"github.com/charmbracelet/x/ansi"
)

// A style is one ink and any of the attributes. Colour never carries a meaning
// alone: there is always a word or a sign as well.
type style uint8

const (
	plain style = iota
	muted
	faint
	accent
	good
	warning
	bad
	hot
	cold
	inks

	bold     style = 1 << 4
	shaded   style = 1 << 5 // a background just off the terminal's own
	reversed style = 1 << 6
	inkBits        = bold - 1
)

type palette [inks]ansi.HexColor

var (
	onDark = palette{muted: "#949cab", faint: "#565e6c", accent: "#b69cff", good: "#6fcf97",
		warning: "#f2c94c", bad: "#ff7285", hot: "#ff9f5a", cold: "#62b8ff"}
	onLight = palette{muted: "#5f6672", faint: "#a6adb8", accent: "#6b3fd4", good: "#16794a",
		warning: "#8f6400", bad: "#c81e3a", hot: "#bf4d00", cold: "#0b67c2"}
	// onEither serves a terminal that does not tell its background.
	onEither = palette{muted: "#7d8590", faint: "#7d8590", accent: "#8f6ae8", good: "#2a9660",
		warning: "#ab7d00", bad: "#e5484d", hot: "#d9650d", cold: "#2b87e0"}
)

// A theme holds the escape sequence that begins each style.
type theme [reversed << 1]string

// newTheme suits the terminal's background, which is nil while unknown.
func newTheme(background color.Color) (t theme) {
	colours, shade := onEither, color.Color(nil)
	if background != nil {
		colours, shade = suit(background)
	}
	for s := range style(len(t)) {
		var sgr ansi.Style
		if ink := s & inkBits; ink != plain && ink < inks {
			sgr = sgr.ForegroundColor(colours[ink])
		}
		if s&bold != 0 {
			sgr = sgr.Bold()
		}
		if s&shaded != 0 && shade != nil {
			sgr = sgr.BackgroundColor(shade)
		}
		if s&reversed != 0 {
			sgr = sgr.Reverse(true)
		}
		if len(sgr) > 0 {
			t[s] = sgr.String()
		}
	}
	return t
}

func suit(background color.Color) (_ palette, shade color.Color) {
	const step = 16
	c := color.RGBAModel.Convert(background).(color.RGBA)
	colours, shift := onDark, step
	if color.GrayModel.Convert(c).(color.Gray).Y >= 128 {
		colours, shift = onLight, -step
	}
	move := func(v uint8) uint8 { return uint8(min(max(int(v)+shift, 0), 255)) }
	return colours, color.RGBA{move(c.R), move(c.G), move(c.B), 255}
}

func (t *theme) render(l line) string {
	var out strings.Builder
	current := ""
	for _, s := range l {
		if next := t[s.style]; next != current && s.text != "" {
			out.WriteString(ansi.ResetStyle + next)
			current = next
		}
		out.WriteString(s.text)
	}
	if current != "" {
		out.WriteString(ansi.ResetStyle)
	}
	return out.String()
}
