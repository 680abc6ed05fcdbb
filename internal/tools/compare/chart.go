package main

import (
	"fmt"
	"html"
	"strings"
)

// The chart is a grid of panels, measured in pixels.
const (
	columns                 = 2
	margin                  = 20
	panelWidth, panelHeight = 440, 104
	labelWidth, longestBar  = 74, 270
	barPitch, barHeight     = 20, 14
)

var barColours = [len(systemNames)]string{"#0969da", "#8c959f", "#c2c9d1"}

// chart draws a panel for each line that has a peer in it. Each has its own
// linear scale from zero.
func chart(lines []line) string {
	var panels strings.Builder
	count := 0
	for _, l := range lines {
		if l.nats != nil || l.mosquitto != nil {
			fmt.Fprintf(&panels, "<g transform=\"translate(%d %d)\">\n%s</g>\n",
				margin+count%columns*panelWidth, margin+count/columns*panelHeight, panel(l))
			count++
		}
	}
	width, height := 2*margin+columns*panelWidth, margin+(count+columns-1)/columns*panelHeight
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="12" fill="#1f2328">
<title>Pipit, NATS and Mosquitto side by side</title>
<rect width="%[1]d" height="%[2]d" fill="#fff"/>
%s</svg>
`, width, height, panels.String())
}

func panel(l line) string {
	var svg strings.Builder
	better, largest := "more", 0.0
	if l.lowerWins {
		better = "less"
	}
	for _, f := range l.figures() {
		if f != nil && f.err == nil {
			largest = max(largest, f.value)
		}
	}
	fmt.Fprintf(&svg, "<text y=\"10\"><tspan font-weight=\"bold\">%s</tspan><tspan dx=\"6\" fill=\"#59636e\">%s is better</tspan></text>\n",
		html.EscapeString(l.title), better)
	y := 0
	for i, f := range l.figures() {
		if f == nil {
			continue
		}
		y += barPitch
		length := 0.0
		if f.err == nil && f.value > 0 {
			length = max(1, f.value/largest*longestBar)
		}
		baseline := y + barHeight - 3
		fmt.Fprintf(&svg, `<text y="%d">%s</text><rect x="%d" y="%d" width="%.1f" height="%d" fill="%s"/><text x="%.1f" y="%[1]d">%[9]s</text>`+"\n",
			baseline, systemNames[i], labelWidth, y, length, barHeight, barColours[i], labelWidth+length+6, l.show(f))
	}
	return svg.String()
}
