package hunt

import (
	"context"
	"fmt"
	"io"
	"regexp"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/roletest"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	prompt = "Take a guess: "
	won    = `/!\ YOU GOT IT /!\`
)

// A field is a broker with every front.
type field struct {
	t    *testing.T
	grid Grid
	*testbroker.Broker
}

func newField(t *testing.T, grid Grid) field {
	return field{t, grid, testbroker.Start(t, broker.Config{MQTT: "127.0.0.1:0", MHP: "127.0.0.1:0"})}
}

func (f field) over(scheme string) Broker {
	addresses := f.Addrs()
	return Broker{Broker: scheme + "://" + map[string]string{"pipit": addresses.Native, "mqtt": addresses.MQTT, "mhp": addresses.MHP}[scheme]}
}

func (f field) world(scheme string) (task *roletest.Task, cheat *roletest.Output) {
	log, cheat := roletest.NewOutput(), roletest.NewOutput()
	task = roletest.Go(f.t, World{Broker: f.over(scheme), Grid: f.grid, Seed: 3, Cheat: cheat, Log: log.Logger()}.Run)
	log.Through(f.t, "ready")
	return task, cheat
}

// A terminal is a program that a test types at.
type terminal struct {
	*roletest.Task
	*roletest.Output
	keys *io.PipeWriter
}

func (f field) terminal(run func(ctx context.Context, in io.Reader, out io.Writer) error) terminal {
	in, keys := io.Pipe()
	f.t.Cleanup(func() { keys.Close() })
	out := roletest.NewOutput()
	return terminal{roletest.Go(f.t, func(ctx context.Context) error {
		defer in.Close()
		return run(ctx, in, out)
	}), out, keys}
}

func (f field) player(scheme string) terminal {
	return f.terminal(func(ctx context.Context, in io.Reader, out io.Writer) error {
		return Player{Broker: f.over(scheme), Grid: f.grid, Silence: 30 * time.Millisecond, In: in, Out: out}.Run(ctx)
	})
}

var marked = regexp.MustCompile(`(?m)^([A-Z])((?:  \.)*)  X`)

// win plays by what is on the screen alone, and returns how often it missed.
func (p terminal) win(t *testing.T) (misses int) {
	t.Helper()
	for range 200 {
		screen := p.Through(t, prompt, won)
		misses += strings.Count(screen, "Whoops, you missed!")
		if strings.HasSuffix(screen, won) {
			if err := p.Wait(); err != nil {
				t.Error(err)
			}
			return misses
		}
		guess := "A1" // a late report has spoiled this round
		if first := marked.FindStringSubmatch(screen); first != nil {
			guess = fmt.Sprint(strings.ToLower(first[1]), len(first[2])/3+1)
		}
		fmt.Fprintln(p.keys, guess)
	}
	t.Fatal("200 guesses caught nothing")
	return misses
}

func TestAWholeGameIsWon(t *testing.T) {
	for _, c := range []struct {
		world, player string
		grid          Grid
	}{
		{"pipit", "pipit", 26}, {"mqtt", "mqtt", 10}, {"mhp", "mhp", 26},
		{"pipit", "mhp", 6}, {"mhp", "mqtt", 6}, {"mqtt", "pipit", 6},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			f := newField(t, c.grid)
			_, cheat := f.world(c.world)
			for range 2 { // the world serves the next player too
				player := f.player(c.player)
				player.Through(t, "Welcome to the Monster Hunting Game!\n")
				misses := player.win(t)
				if path := cheat.Through(t, "caught"); misses < strings.Count(path, "round ")-2 {
					t.Errorf("the player heard of %d misses in\n%s", misses, path)
				}
			}
		})
	}
}

func TestAPlayerMayComeBeforeTheWorld(t *testing.T) {
	f := newField(t, 4)
	player := f.player("pipit")
	player.Through(t, "check that a world is running")
	_, cheat := f.world("pipit")
	cheat.Through(t, "round 1: the monster is on ")
	fmt.Fprintln(player.keys, cheat.Through(t, ";")[:2])
	player.Through(t, won)
}

func TestThePlayerAsksAgainAndEndsWithItsInput(t *testing.T) {
	f := newField(t, 4)
	guesses := roletest.Watch(t, f.Client(client.Config{}), guessTopic)
	player := f.player("pipit")
	fmt.Fprint(player.keys, "\ufeffmonster\r\nE1\r\n"+strings.Repeat("x", 10_000)+"\n b 4 ")
	player.keys.Close()
	if err := player.Wait(); err != nil {
		t.Error(err)
	}
	if screen := player.Through(t, "Whoops"); strings.Count(screen, "Type a tile from A1 to D4") != 3 {
		t.Errorf("the screen is\n%s", screen)
	}
	guesses.Expect("guess B4")
}

func TestTheCheckerShowsACrashedSensor(t *testing.T) {
	for _, scheme := range []string{"pipit", "mqtt"} {
		t.Run(scheme, func(t *testing.T) {
			f := newField(t, 26)
			world, _ := f.world(scheme)
			checker := f.terminal(func(ctx context.Context, in io.Reader, out io.Writer) error {
				return Checker{Broker: f.over(scheme), Grid: f.grid, Silence: time.Minute, In: in, Out: out}.Run(ctx)
			})
			checker.Through(t, "iot_Z26: online\n676 online, 0 offline\n")

			status := roletest.Watch(t, f.Client(client.Config{}), "iot_B3/status")
			fmt.Fprintln(f.player(scheme).keys, "crash b3")
			status.Expect("iot_B3/status online", "iot_B3/status offline")
			fmt.Fprintln(checker.keys, "reload")
			checker.Through(t, "iot_B2: online\niot_B3: offline\n")
			checker.Through(t, "675 online, 1 offline (B3)\n")

			_ = world.Stop() // with its context's error
			fmt.Fprintln(checker.keys, "reload\nexit")
			checker.Through(t, "0 online, 676 offline\n")
			if err := checker.Wait(); err != nil {
				t.Error(err)
			}
		})
	}
}

func TestALostBrokerEndsTheGame(t *testing.T) {
	for _, scheme := range []string{"pipit", "mqtt", "mhp"} {
		f := newField(t, 2)
		world, _ := f.world(scheme)
		player := f.player(scheme)
		player.Through(t, prompt)
		f.Stop()
		for _, err := range []error{world.Wait(), player.Wait()} {
			if err == nil || !strings.Contains(err.Error(), "lost the broker at") {
				t.Errorf("%s: got %v", scheme, err)
			}
		}
	}
}

func TestBadSettings(t *testing.T) {
	for want, err := range map[string]error{
		"want 2 to 26":     Grid(27).Check(),
		"use pipit://":     Broker{Broker: "http://127.0.0.1:1"}.Check(),
		"after the scheme": Broker{Broker: "mqtt://"}.Check(),
		"mhp://host:port":  Broker{Broker: "mhp://127.0.0.1"}.Check(),
		"which MHP lacks":  Checker{Broker: Broker{Broker: "mhp://127.0.0.1:1"}}.Run(t.Context()),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v; want %q", err, want)
		}
	}
}
