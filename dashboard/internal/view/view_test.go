package view

import (
	"fmt"
	"image/color"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/series"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

func TestRoomShowsItsWholeState(t *testing.T) {
	d := newDesk(t, Options{})
	d.expect("No rooms yet")
	d.send("temperature/attic", "31")
	d.wait(2 * time.Minute)
	d.send("temperature/kitchen", "21.4")
	d.send("state/kitchen", "heating")
	d.send("done/kitchen", thermostat.Confirmation)
	d.send("temperature/cellar", "-127")
	d.send("temperature/hall", "35")
	d.send("fault/hall", "exit status 3")
	d.wait(6 * time.Second)
	d.expect("kitchen", "21.4 °C", "6s", "25–30", "auto", "heating", "✓ confirmed")
	d.expect("attic", "31.0 °C", "2m", "unconfirmed", "! stale")
	d.expect("cellar", "! fault")
	d.expect("hall", "failed")
	d.expect("4 rooms", "1 heating", "3 in trouble")
	d.press("!")
	d.expect("-127 °C is outside")
	d.press("!")
	d.expect("actuator: exit status 3")
	d.press("u")
	d.expect("kitchen", "70.5 °F", "77–86")
	d.offline = true
	d.expect("kitchen", "unknown")
	d.expectNo("heating")
}

func TestKeysChangeTheSelectedRoom(t *testing.T) {
	for keys, want := range map[string]string{
		"+|+":                   `b {"low":26,"high":31,"mode":"auto"}`,
		"left":                  `b {"low":24.5,"high":29.5,"mode":"auto"}`,
		"[|}":                   `b {"low":24.5,"high":30.5,"mode":"auto"}`,
		"mmm":                   `b {"low":25,"high":30,"mode":"off"}`,
		"b|19,5 to 22|enter":    `b {"low":19.5,"high":22,"mode":"auto"}`,
		"b|-20--18|enter":       `b {"low":-20,"high":-18,"mode":"auto"}`,
		"u|b|68 77|enter|]|[|-": `b {"low":19.44,"high":24.44,"mode":"auto"}`,
		"]]]]]]]]]]]]":          `b {"low":30,"high":30,"mode":"auto"}`,
	} {
		d := newDesk(t, Options{})
		d.send("temperature/a", "27")
		d.send("temperature/b", "27")
		d.press("down")
		d.send("temperature/aa", "27") // takes the selected row's place
		d.press(strings.Split(keys, "|")...)
		if got := d.setpoints[len(d.setpoints)-1]; got != want {
			t.Errorf("%s: got %s, want %s", keys, got, want)
		}
	}
}

func TestBadBandIsExplainedAndNotSent(t *testing.T) {
	for typed, want := range map[string]string{"q": "type two numbers", "20,24": "type two numbers", "30 20": "cannot be above", "20 200": "within -60 to 125"} {
		d := newDesk(t, Options{})
		d.send("temperature/a", "27")
		d.press("b", typed, "enter")
		d.expect(want)
		d.expect("Low and high in °C: " + typed)
		if d.setpoints != nil || d.model.quitting {
			t.Errorf("%q: sent %q, quitting %v", typed, d.setpoints, d.model.quitting)
		}
	}
}

func TestFooterOffersOnlyKeysThatWork(t *testing.T) {
	for _, state := range []string{"in control", "watching", "no broker"} {
		d := newDesk(t, Options{Watch: state == "watching"})
		d.offline = state == "no broker"
		d.send("temperature/a", "27")
		d.press("+", "m")
		works := state == "in control"
		if d.shows("m mode", "q quit") != works || (d.setpoints != nil) != works || !works && !d.shows(state) {
			t.Errorf("%s: sent %q:\n%s", state, d.setpoints, d.screen())
		}
		if d.press("q"); !d.model.quitting {
			t.Errorf("%s: q does not quit", state)
		}
	}
}

func TestThreeHundredRooms(t *testing.T) {
	d := newDesk(t, Options{})
	for i := 300; i > 0; i-- {
		d.send(fmt.Sprint("temperature/room", i), "27")
	}
	d.press("down")
	d.expect("▸ room2 ")
	d.press("end")
	d.expect("▸ room300")
	d.expect("300 of 300")
	d.press("/", "M17", "enter")
	d.expect(`11 with "M17"`)
	d.press("esc")
	d.expect("of 300")
}

func TestEveryPaneFitsEveryWindow(t *testing.T) {
	for _, rooms := range []int{0, 3, 7, 300} {
		d := newDesk(t, Options{})
		for i := range 4 * rooms {
			d.send(fmt.Sprint("temperature/room", i%rooms), fmt.Sprint(20+i%15))
			d.now = d.now.Add(time.Second)
		}
		for _, window := range [][2]int{{1, 1}, {39, 9}, {40, 10}, {41, 18}, {60, 20}, {80, 24}, {129, 11}, {200, 60}} {
			d.resize(window[0], window[1])
			for _, keys := range []string{"1", "?", "?", "2", "G", "3", "g", "4"} {
				d.press(keys)
				d.screen()
			}
		}
	}
}

func TestTopicTree(t *testing.T) {
	d := newDesk(t, Options{})
	for _, topic := range []string{"co2/lab", "co2-old", "co2", "co2/hall/north"} {
		d.send(topic, "612")
	}
	d.press("2")
	var paths []string
	for _, n := range buildTree(d.Topics()) {
		paths = append(paths, fmt.Sprint(n.path, ":", n.below))
	}
	if want := []string{"co2:2", "co2/hall:1", "co2/hall/north:0", "co2/lab:0", "co2-old:0"}; !slices.Equal(paths, want) {
		t.Errorf("tree %q, want %q", paths, want)
	}
	d.expect("north", "612")
	d.press("down", "down", "left", "left")
	d.expectNo("north")
	d.press("/", "nor")
	d.expect("north", "612")
}

func TestLargePayloadIsSaidToBeShortened(t *testing.T) {
	d := newDesk(t, Options{})
	d.send("firmware", strings.Repeat("x", 68_000))
	d.press("2")
	for _, window := range [][2]int{{80, 24}, {200, 60}} {
		d.resize(window[0], window[1])
		d.expect("firmware", "x…", "68.0 kB")
		d.expect("shortened: 68,000 bytes")
	}
}

func TestEventsHoldStillWhileScrolledBack(t *testing.T) {
	d := newDesk(t, Options{})
	for i := range 50 {
		d.send(fmt.Sprint("temperature/room", i), "27")
	}
	d.press("3", "pgup")
	d.send("state/newcomer", "offline")
	d.expect("room30", "first reading")
	d.expectNo("newcomer")
	d.press("end")
	d.expect("newcomer", "offline")
}

func TestLinkPane(t *testing.T) {
	d := newDesk(t, Options{})
	d.press("tab", "tab", "tab")
	d.expect("Round trip", "1.5 ms")
	d.expect("Resends", "1,234")
	d.offline = true
	d.expect("not connected")
}

func TestChartPlacesReadingsAgainstTheBand(t *testing.T) {
	now := time.Unix(1e9, 0)
	c := chart{now: now, band: &band{25, 30}, label: shortNumber, samples: series.Series{
		{At: now.Add(-60 * time.Second), Value: 21}, {At: now.Add(-40 * time.Second), Value: 21},
		{At: now.Add(-20 * time.Second), Value: 34, AfterGap: true}, {At: now, Value: 34},
	}}
	var rows []string
	for _, l := range c.draw(18, 7) {
		rows = append(rows, (&theme{}).render(l))
	}
	want := []string{
		"  35 ┤       ⠠⠤⠤⠤⠤",
		"     │            ",
		"  30 ┤┄┄┄┄┄┄┄┄┄┄┄┄",
		"  25 ┤┄┄┄┄┄┄┄┄┄┄┄┄",
		"     │            ",
		"  20 ┤⠒⠒⠒⠒⠂       ",
		"      60s ago  now",
	}
	if !slices.Equal(rows, want) {
		t.Errorf("got:\n%s", strings.Join(rows, "\n"))
	}
}

func TestInksAreLegible(t *testing.T) {
	luminance := func(c color.Color) float64 {
		r, g, b, _ := c.RGBA()
		linear := func(v uint32) float64 { return math.Pow(float64(v)/0xffff, 2.2) }
		return 0.05 + 0.2126*linear(r) + 0.7152*linear(g) + 0.0722*linear(b)
	}
	for _, background := range []color.Color{color.Black, color.White} {
		suited, _ := suit(background)
		for ink := muted; ink < inks; ink++ {
			for _, p := range []palette{suited, onEither} {
				if ratio := luminance(p[ink]) / luminance(background); max(ratio, 1/ratio) < 3 && ink != faint {
					t.Errorf("%s on %v has a contrast of %.1f", p[ink], background, max(ratio, 1/ratio))
				}
			}
		}
	}
}

func TestEscapesAreShownAsText(t *testing.T) {
	d := newDesk(t, Options{})
	d.send("a\x1b[2J", "b\r\xff温度")
	d.press("2")
	d.expect(`a\x1b[2J`, `b\r\xff温度`)
}

func FuzzHostileText(f *testing.F) {
	for _, seed := range []string{
		"\x1b[2J\x1b]0;title\a", "a\r\nb\t", "\xff\xfe\x9b", strings.Repeat("温度", 20), "\u202eevil\u009b",
		"👨‍👩‍👧❤️🇩🇪👍🏽", "\u0301a" + strings.Repeat("\u0300", 50), "\u200b\u0600", "नमस्ते", "//a//", "\u1100\u1161\u11a8\u1160",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, hostile string) {
		d := newDesk(t, Options{})
		for _, kind := range []string{"temperature", "state", "setpoint", "fault"} {
			d.send(kind+"/a", hostile)
			d.send(kind+"/"+hostile, hostile)
		}
		d.send(hostile, hostile)
		for _, key := range []string{"1", "j", "2", "j", "G", "3"} {
			d.press(key)
			d.screen()
		}
	})
}

func FuzzParseBand(f *testing.F) {
	f.Add("19,5 - 22")
	f.Fuzz(func(t *testing.T, typed string) {
		low, high, ok := parseBand(typed)
		if !ok {
			return
		}
		if l, h, ok := parseBand(fmt.Sprintf("%.0f %.0f", low, high)); !ok || math.Abs(l-low) > 0.5 || math.Abs(h-high) > 0.5 {
			t.Errorf("%q is %g to %g, which does not read back", typed, low, high)
		}
	})
}

func TestTopicsSayHowManyMessagesWereMissed(t *testing.T) {
	d := newDesk(t, Options{})
	d.send("co2/kitchen", "612")
	d.press("2")
	d.expectNo("missed")
	d.missed = 12_345
	d.wait(time.Second)
	d.expect("12,345 messages missed")
}
