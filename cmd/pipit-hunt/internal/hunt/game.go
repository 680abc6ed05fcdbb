package hunt

import (
	"math/rand/v2"
	"slices"
)

// reportChance leaves a handful of tiles to choose from in most rounds.
const reportChance = 0.25

// A game is the monster and what the sensors make of it. It has no I/O, and
// the same seed and moves always give the same rounds.
type game struct {
	grid    Grid
	random  *rand.Rand
	sensors []report // what each working sensor would say

	round   int // 0 before the first round, and after a victory
	monster tile
	reports []report
}

func newGame(grid Grid, seed uint64) *game {
	g := &game{grid: grid, random: rand.New(rand.NewPCG(seed, 0))}
	for t := range grid.tiles() {
		g.sensors = append(g.sensors, report{t, 1 + g.random.IntN(longestReach)})
	}
	return g
}

// nextRound moves the monster, or places it if this is the first round.
func (g *game) nextRound() {
	places := slices.DeleteFunc(slices.Collect(g.grid.tiles()), func(t tile) bool {
		return g.round > 0 && t.distance(g.monster) != 1
	})
	g.round++
	g.monster = places[g.random.IntN(len(places))]

	near := slices.DeleteFunc(slices.Clone(g.sensors), func(r report) bool { return !r.fits(g.monster) })
	g.reports = slices.DeleteFunc(slices.Clone(near), func(report) bool { return g.random.Float64() >= reportChance })
	if len(g.reports) == 0 && len(near) > 0 { // some players wait for a first report for ever
		g.reports = []report{near[g.random.IntN(len(near))]}
	}
}

// catch ends the game if the monster is on t.
func (g *game) catch(t tile) bool {
	if g.round == 0 || t != g.monster {
		return false
	}
	g.round = 0
	return true
}

func (g *game) crash(t tile) {
	isThere := func(r report) bool { return r.sensor == t }
	g.sensors, g.reports = slices.DeleteFunc(g.sensors, isThere), slices.DeleteFunc(g.reports, isThere)
}
