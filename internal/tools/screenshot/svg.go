package main

import (
	"fmt"
	"html"
	"image/color"
	"strings"

	uv "github.com/charmbracelet/ultraviolet"
)

const (
	cellWidth, cellHeight = 8, 16
	baseline              = 12
	margin                = 14

	background, foreground = "#14161b", "#e4e7ec"
)

// strokes are drawn rather than typeset, because fonts leave gaps between them.
// Each path starts at the cell's top left corner.
var strokes = map[rune]string{
	'─': "m0 8h8", '━': "m0 7.5h8m-8 1h8", '│': "m4 0v16", '┤': "m4 0v16m0-8h-4", '┄': "m2 8h4",
	'╭': "m8 8q-4 0-4 4v4", '╮': "m0 8q4 0 4 4v4", '╰': "m4 0v4q0 4 4 4", '╯': "m4 0v4q0 4-4 4",
}

// brailleDots gives the place in a cell of each bit of a Braille character.
var brailleDots = [8][2]int{{2, 2}, {2, 6}, {2, 10}, {6, 2}, {6, 6}, {6, 10}, {2, 14}, {6, 14}}

// drawSVG turns a terminal's screen, escape sequences and all, into a picture.
func drawSVG(screen string, columns, rows int) string {
	cells := uv.NewScreenBuffer(columns, rows)
	uv.NewStyledString(screen).Draw(cells, cells.Bounds())

	var svg strings.Builder
	width, height := columns*cellWidth+2*margin, rows*cellHeight+2*margin
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" `+
		`font-family="'DejaVu Sans Mono',Menlo,Consolas,monospace" font-size="13.29">`+"\n", width, height)
	fmt.Fprintf(&svg, "<title>pipit-dashboard</title>\n"+`<rect width="100%%" height="100%%" rx="10" fill="%s"/>`+"\n", background)
	for y := range rows {
		for x := 0; x < columns; {
			r := run{x: margin + x*cellWidth, y: margin + y*cellHeight, style: cells.CellAt(x, y).Style}
			for ; x < columns && cells.CellAt(x, y).Style.Equal(&r.style); x++ {
				r.cells = append(r.cells, cells.CellAt(x, y).Content)
			}
			r.draw(&svg)
		}
		svg.WriteString("\n")
	}
	return svg.String() + "</svg>\n"
}

// A run is neighbouring cells of one style.
type run struct {
	x, y  int
	style uv.Style
	cells []string
}

func (r run) draw(svg *strings.Builder) {
	if r.style.Bg != nil {
		fmt.Fprintf(svg, `<rect x="%d" y="%d" width="%d" height="%d" fill="%s" shape-rendering="crispEdges"/>`,
			r.x, r.y, len(r.cells)*cellWidth, cellHeight, hex(r.style.Bg))
	}
	var lines, dots, bars, word strings.Builder
	ink, wordX := hex(r.style.Fg), 0
	for i, cell := range append(r.cells, " ") {
		x, glyph := r.x+i*cellWidth, []rune(cell + " ")[0]
		switch {
		case strokes[glyph] != "":
			fmt.Fprintf(&lines, "M%d %d%s", x, r.y, strokes[glyph])
		case '⠀' <= glyph && glyph <= '⣿':
			for bit, dot := range brailleDots {
				if glyph>>bit&1 == 1 {
					fmt.Fprintf(&dots, "M%d %dh.1", x+dot[0], r.y+dot[1])
				}
			}
		case '▁' <= glyph && glyph <= '█':
			fmt.Fprintf(&bars, "M%d %dh7v-%dh-7z", x, r.y+cellHeight, int(glyph-'▁'+1)*cellHeight/8)
		case glyph != ' ':
			if word.Len() == 0 {
				wordX = x
			}
			word.WriteString(cell)
			continue
		}
		r.write(svg, wordX, word.String())
		word.Reset()
	}
	path(svg, lines.String(), `fill="none" stroke="`+ink+`"`)
	path(svg, dots.String(), `stroke="`+ink+`" stroke-width="2.8" stroke-linecap="round"`)
	path(svg, bars.String(), `fill="`+ink+`"`)
}

// write places each word by itself, so that columns line up in any font.
func (r run) write(svg *strings.Builder, x int, word string) {
	if word == "" {
		return
	}
	weight := ""
	if r.style.Attrs&uv.AttrBold != 0 {
		weight = ` font-weight="bold"`
	}
	fmt.Fprintf(svg, `<text x="%d" y="%d" fill="%s"%s>%s</text>`, x, r.y+baseline, hex(r.style.Fg), weight, html.EscapeString(word))
}

func path(svg *strings.Builder, data, attributes string) {
	if data != "" {
		fmt.Fprintf(svg, `<path d="%s" %s/>`, data, attributes)
	}
}

func hex(c color.Color) string {
	if c == nil {
		return foreground
	}
	r, g, b, _ := c.RGBA()
	return fmt.Sprintf("#%02x%02x%02x", r>>8, g>>8, b>>8)
}
