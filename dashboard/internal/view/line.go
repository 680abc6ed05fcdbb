package view

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/charmbracelet/x/ansi"

	"github.com/pipit-iot/pipit/internal/text"
)

// A span is text in one style. Only say and glyphs make one, so every span is
// safe for a terminal and of a known width.
type span struct {
	text  string
	width int
	style style
}

// A line is one row of the screen, or a part of one.
type line []span

// say makes a line of anybody's text.
func say(s style, words string) line {
	words = steady(text.Escape(words))
	return line{{words, ansi.StringWidth(words), s}}
}

func sayf(s style, format string, args ...any) line { return say(s, fmt.Sprintf(format, args...)) }

// glyphs makes a line of our own characters, each one cell wide.
func glyphs(s style, characters string) line {
	return line{{characters, utf8.RuneCountInString(characters), s}}
}

func repeat(s style, glyph string, n int) line { return glyphs(s, strings.Repeat(glyph, max(n, 0))) }

func space(n int) line { return repeat(plain, " ", n) }

func join(parts ...line) line { return slices.Concat(parts...) }

// steady writes out the characters whose width terminals disagree on, such as
// joined emoji, and those that would merge with a neighbouring span.
func steady(words string) string {
	if utf8.RuneCountInString(words) == len(words) {
		return words
	}
	const mostMarks = 4
	var out strings.Builder
	for words != "" {
		cluster, width := ansi.FirstGraphemeCluster(words, ansi.GraphemeWidth)
		words = words[len(cluster):]
		first, _ := utf8.DecodeRuneInString(cluster)
		if width > 0 && width == ansi.StringWidthWc(cluster) && utf8.RuneCountInString(cluster) <= 1+mostMarks &&
			!unicode.IsMark(first) && !strings.ContainsFunc(cluster, joins) && standsAlone(cluster) {
			out.WriteString(cluster)
			continue
		}
		for _, r := range cluster {
			quoted := fmt.Sprintf("%+q", r)
			out.WriteString(quoted[1 : len(quoted)-1])
		}
	}
	return out.String()
}

func joins(r rune) bool {
	return unicode.In(r, unicode.Cf, unicode.Variation_Selector, unicode.Regional_Indicator)
}

func standsAlone(cluster string) bool {
	before, _ := ansi.FirstGraphemeCluster(" "+cluster, ansi.GraphemeWidth)
	after, _ := ansi.FirstGraphemeCluster(cluster+" ", ansi.GraphemeWidth)
	return before == " " && after == cluster
}

func (l line) width() (cells int) {
	for _, s := range l {
		cells += s.width
	}
	return cells
}

// clip cuts l to at most width cells, and marks the cut.
func (l line) clip(width int) line {
	if l.width() <= width {
		return l
	}
	var kept line
	for _, s := range l {
		if width <= 0 {
			break
		}
		if s.width >= width {
			s.text = ansi.Truncate(s.text, width-1, "") + "…"
			s.width = ansi.StringWidth(s.text)
			return append(kept, s)
		}
		kept, width = append(kept, s), width-s.width
	}
	return kept
}

// left makes l exactly width cells wide, with its text on the left.
func (l line) left(width int) line {
	l = l.clip(width)
	return join(l, space(width-l.width()))
}

// right makes l exactly width cells wide, with its text on the right.
func (l line) right(width int) line {
	l = l.clip(width)
	return join(space(width-l.width()), l)
}

// with adds an attribute to every span.
func (l line) with(attribute style) line {
	l = slices.Clone(l)
	for i := range l {
		l[i].style |= attribute
	}
	return l
}

// spread puts two lines at the ends of width cells. The first gives way.
func spread(first, last line, width int) line {
	last = last.clip(width)
	return join(first.left(width-last.width()), last)
}

// block makes lines fill a rectangle exactly.
func block(lines []line, width, height int) []line {
	filled := make([]line, max(height, 0))
	copy(filled, lines)
	for i := range filled {
		filled[i] = filled[i].left(width)
	}
	return filled
}

// beside sets blocks of one height next to each other.
func beside(blocks ...[]line) []line {
	lines := make([]line, len(blocks[0]))
	for _, b := range blocks {
		for i := range lines {
			lines[i] = append(lines[i], b[i]...)
		}
	}
	return lines
}

// wrap breaks anybody's text into lines of at most width cells.
func wrap(s style, words string, width int) (lines []line) {
	for part := range strings.SplitSeq(ansi.Wrap(say(s, words)[0].text, max(width, 2), ""), "\n") {
		lines = append(lines, line{{part, ansi.StringWidth(part), s}})
	}
	return lines
}

// boxMargin is the cells that a box takes from the width of its content.
const boxMargin = 4

// box draws a frame around content, with a title and a remark in its top edge.
func box(edge style, title, remark line, content []line, width, height int) []line {
	if remark.width() > 0 {
		remark = join(space(1), remark, space(1))
	}
	title = join(space(1), title.clip(max(width-boxMargin-2-remark.width(), width/3)), space(1))
	remark = remark.clip(width - boxMargin - title.width())
	fill := repeat(edge, "─", width-boxMargin-title.width()-remark.width())
	lines := []line{join(glyphs(edge, "╭─"), title, fill, remark, glyphs(edge, "─╮"))}
	for _, l := range block(content, width-boxMargin, height-2) {
		lines = append(lines, join(glyphs(edge, "│ "), l, glyphs(edge, " │")))
	}
	return block(append(lines, join(glyphs(edge, "╰"), repeat(edge, "─", width-2), glyphs(edge, "╯"))), width, height)
}

// centred sets a few lines in the middle of a rectangle.
func centred(width, height int, lines ...line) []line {
	placed := make([]line, max(height-len(lines), 0)/2)
	for _, l := range lines {
		placed = append(placed, join(space((width-l.width())/2), l))
	}
	return placed
}
