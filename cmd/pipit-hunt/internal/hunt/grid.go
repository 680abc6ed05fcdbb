// Package hunt owns the Monster Hunting game: its world, its player and its status
// checker. Each talks only through a broker, over the native protocol, MQTT or
// MHP, and must not assume that the other side is Pipit's.
package hunt

import (
	"fmt"
	"iter"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// The game's topics and fixed payloads.
const (
	positionTopic = "position"
	guessTopic    = "guess"
	victoryTopic  = "victory"
	playersTopic  = "$SYS/subscribers/" + positionTopic

	victory = "victory!"
	online  = "online"
	offline = "offline"
)

// A Grid is the length of the square field's side.
type Grid int

// Rows are letters, and a monster needs a neighbouring tile to step to.
const (
	DefaultGrid  Grid = 10
	smallestGrid Grid = 2
	largestGrid  Grid = 26
)

// Check reports a size that cannot be played.
func (g Grid) Check() error {
	if g < smallestGrid || g > largestGrid {
		return fmt.Errorf("a grid of size %d: want %d to %d", g, smallestGrid, largestGrid)
	}
	return nil
}

// A tile counts its row and column from 0.
type tile struct{ row, column int }

func (t tile) String() string      { return fmt.Sprintf("%c%d", 'A'+t.row, t.column+1) }
func (t tile) sensorName() string  { return "iot_" + t.String() }
func (t tile) statusTopic() string { return t.sensorName() + "/status" }

func (t tile) distance(to tile) int {
	return max(t.row-to.row, to.row-t.row, t.column-to.column, to.column-t.column)
}

func (g Grid) holds(t tile) bool { return t.row < int(g) && t.column < int(g) }
func (g Grid) last() tile        { return tile{int(g) - 1, int(g) - 1} }

func (g Grid) tiles() iter.Seq[tile] {
	return func(yield func(tile) bool) {
		for i := range int(g * g) {
			if !yield(tile{i / int(g), i % int(g)}) {
				return
			}
		}
	}
}

var tilePattern = regexp.MustCompile(`^([A-Za-z])\s*(\d{1,2})$`)

// parseTile forgives lower case and stray spaces.
func (g Grid) parseTile(text string) (tile, bool) {
	parts := tilePattern.FindStringSubmatch(strings.TrimSpace(text))
	if parts == nil {
		return tile{}, false
	}
	column, _ := strconv.Atoi(parts[2]) // the pattern admits only digits
	t := tile{int(strings.ToUpper(parts[1])[0] - 'A'), column - 1}
	return t, column > 0 && g.holds(t)
}

// A move is what a player sends: a guess, or an order to crash a tile's sensor.
type move struct {
	tile  tile
	crash bool
}

func (g Grid) parseMove(text string) (m move, ok bool) {
	text, m.crash = strings.CutPrefix(strings.ToLower(strings.TrimSpace(text)), "crash")
	m.tile, ok = g.parseTile(text)
	return m, ok
}

func (m move) String() string {
	if m.crash {
		return "crash " + m.tile.String()
	}
	return m.tile.String()
}

const longestReach = 3

// A report says that the monster is at most reach tiles from a sensor.
type report struct {
	sensor tile
	reach  int
}

func (r report) String() string   { return fmt.Sprintf("%s:%d", r.sensor, r.reach) }
func (r report) fits(t tile) bool { return r.sensor.distance(t) <= r.reach }

func parseReport(text string) (r report, ok bool) {
	sensor, reach, _ := strings.Cut(text, ":")
	r.sensor, ok = largestGrid.parseTile(sensor)
	r.reach, _ = strconv.Atoi(strings.TrimSpace(reach)) // what is no number fails below
	return r, ok && r.reach >= 1 && r.reach <= longestReach
}

// draw shows the grid with an X on each marked tile.
func (g Grid) draw(marked []tile) string {
	var picture strings.Builder
	picture.WriteString(" ")
	for column := range int(g) {
		fmt.Fprintf(&picture, "%3d", column+1)
	}
	for t := range g.tiles() {
		if t.column == 0 {
			fmt.Fprintf(&picture, "\n%c", 'A'+t.row)
		}
		if slices.Contains(marked, t) {
			picture.WriteString("  X")
		} else {
			picture.WriteString("  .")
		}
	}
	return picture.String() + "\n"
}
