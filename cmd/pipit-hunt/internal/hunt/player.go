package hunt

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"
)

// DefaultSilence is how long no report must come for a round to be complete.
const DefaultSilence = time.Second

// A Player hunts the monster with guesses that a person types.
type Player struct {
	Broker  Broker
	Grid    Grid
	Silence time.Duration
	In      io.Reader
	Out     io.Writer
}

type runningPlayer struct {
	Player
	conn     conn
	box      *inbox
	keyboard *keyboard

	reports map[report]bool // of this round
	guessed bool            // and not yet told the outcome
}

var errWon = errors.New("the game is won")

// Run plays until the monster is caught or the input ends; both return nil.
func (p Player) Run(ctx context.Context) (err error) {
	r := &runningPlayer{Player: p, box: newInbox(), keyboard: newKeyboard(p.In), reports: map[report]bool{}}
	if r.conn, err = p.Broker.dial(ctx, identity{name: p.Broker.name("player")}, r.box); err != nil {
		return err
	}
	defer r.conn.close()
	// The second subscription starts the game, so its end must be listened for first.
	if err := subscribe(ctx, r.conn, victoryTopic, positionTopic); err != nil {
		return err
	}
	fmt.Fprintln(p.Out, "Welcome to the Monster Hunting Game!")
	for err == nil {
		if err = r.box.untilSilence(ctx, p.Silence, r.hear); err == nil {
			r.sayMissed()
			r.draw()
			err = r.ask(ctx)
		}
	}
	switch {
	case errors.Is(err, errWon):
		fmt.Fprintln(p.Out, `/!\ YOU GOT IT /!\`)
	case errors.Is(err, errEndOfInput):
		fmt.Fprintln(p.Out)
	default:
		return err
	}
	return nil
}

func (r *runningPlayer) hear(m message) error {
	switch {
	case m.retained: // left over from another game
	case m.topic == victoryTopic:
		return errWon
	case m.topic == positionTopic:
		r.sayMissed()
		if report, ok := parseReport(m.payload); ok {
			r.reports[report] = true
		} else {
			fmt.Fprintf(r.Out, "Ignoring the report %.40q: it is not like B4:3.\n", m.payload)
		}
	}
	return nil
}

func (r *runningPlayer) sayMissed() {
	if r.guessed {
		fmt.Fprintln(r.Out, "Whoops, you missed!")
	}
	r.guessed = false
}

func (r *runningPlayer) draw() {
	fitting, beyond := slices.Collect(r.Grid.tiles()), false
	for report := range r.reports {
		fitting = slices.DeleteFunc(fitting, func(t tile) bool { return !report.fits(t) })
		beyond = beyond || !r.Grid.holds(report.sensor)
	}
	fmt.Fprint(r.Out, r.Grid.draw(fitting))
	switch {
	case len(r.reports) == 0:
		fmt.Fprintln(r.Out, "No sensor has reported. If that goes on, check that a world is running.")
	case beyond:
		fmt.Fprintf(r.Out, "A sensor beyond %s has reported: give the world's --size.\n", r.Grid.last())
	case len(fitting) == 0:
		fmt.Fprintln(r.Out, "No tile fits all the reports: is somebody else guessing too?")
	}
}

// ask returns once it has sent a guess.
func (r *runningPlayer) ask(ctx context.Context) error {
	for {
		fmt.Fprint(r.Out, "Take a guess: ")
		line, err := r.readLine(ctx)
		if err != nil {
			return err
		}
		move, ok := r.Grid.parseMove(line)
		if !ok {
			fmt.Fprintf(r.Out, "Type a tile from A1 to %s, or crash and a tile.\n", r.Grid.last())
			continue
		}
		if err := publish(ctx, r.conn, message{topic: guessTopic, payload: move.String()}); err != nil {
			return err
		}
		if !move.crash {
			clear(r.reports)
			r.guessed = true
			return nil
		}
		fmt.Fprintf(r.Out, "Told %s to crash.\n", move.tile.sensorName())
	}
}

// readLine keeps listening, because a victory may come late or be somebody else's.
func (r *runningPlayer) readLine(ctx context.Context) (string, error) {
	typed := r.keyboard.next()
	for {
		select {
		case line := <-typed:
			return line.text, line.err
		case m := <-r.box.messages:
			if err := r.hear(m); err != nil {
				fmt.Fprintln(r.Out)
				return "", err
			}
		case err := <-r.box.lost:
			fmt.Fprintln(r.Out)
			return "", cmp.Or(r.box.drain(r.hear), err)
		case <-ctx.Done():
			return "", ctx.Err()
		}
	}
}
