package hunt

import (
	"slices"
	"strings"
	"testing"
)

func TestTheMonsterStepsAndSensorsTellTheTruth(t *testing.T) {
	for _, grid := range []Grid{smallestGrid, DefaultGrid, largestGrid} {
		g, twin := newGame(grid, 7), newGame(grid, 7)
		g.crash(tile{1, 1})
		twin.crash(tile{1, 1})
		for round := range 300 {
			before := g.monster
			g.nextRound()
			twin.nextRound()
			switch {
			case g.monster != twin.monster || !slices.Equal(g.reports, twin.reports):
				t.Fatal("one seed gave two games")
			case round > 0 && g.monster.distance(before) != 1 || !grid.holds(g.monster):
				t.Fatalf("the monster went from %s to %s", before, g.monster)
			case slices.ContainsFunc(g.reports, func(r report) bool { return !r.fits(g.monster) || r.sensor == tile{1, 1} }):
				t.Fatalf("with the monster on %s and B2 crashed, the reports are %v", g.monster, g.reports)
			}
		}
	}
}

func TestThePlayerMarksWhatFitsEveryReport(t *testing.T) {
	var out strings.Builder
	p := &runningPlayer{Player: Player{Grid: 6, Out: &out}, reports: map[report]bool{}}
	for _, m := range []message{{positionTopic, "D4:1", false}, {positionTopic, "F5:2", false}, {positionTopic, "A1:1", true}} {
		if err := p.hear(m); err != nil {
			t.Fatal(err)
		}
	}
	p.draw()
	const want = `
   1  2  3  4  5  6
A  .  .  .  .  .  .
B  .  .  .  .  .  .
C  .  .  .  .  .  .
D  .  .  X  X  X  .
E  .  .  X  X  X  .
F  .  .  .  .  .  .
`
	if "\n"+out.String() != want {
		t.Errorf("got\n%s", &out)
	}
}

var moves = map[string]string{
	"B4": "B4", " b 4\r": "B4", "j10": "J10", "CRASH  b3 ": "crash B3", "c3": "C3",
	"": "", "K1": "", "A0": "", "A11": "", "4B": "", "crash": "", "B4 B5": "", "B-4": "", "É4": "",
}

func TestMoves(t *testing.T) {
	for typed, want := range moves {
		if m, ok := DefaultGrid.parseMove(typed); ok != (want != "") || ok && m.String() != want {
			t.Errorf("%q: got %s, %v", typed, m, ok)
		}
	}
}

func FuzzMovesAndReports(f *testing.F) {
	for typed := range moves {
		f.Add(typed)
		f.Add(typed + ":3")
	}
	f.Fuzz(func(t *testing.T, text string) {
		if m, ok := DefaultGrid.parseMove(text); ok {
			if again, _ := DefaultGrid.parseMove(m.String()); again != m || !DefaultGrid.holds(m.tile) {
				t.Errorf("%q became %s and then %s", text, m, again)
			}
		}
		if r, ok := parseReport(text); ok {
			if again, _ := parseReport(r.String()); again != r || !r.fits(r.sensor) {
				t.Errorf("%q became %s and then %s", text, r, again)
			}
		}
	})
}
