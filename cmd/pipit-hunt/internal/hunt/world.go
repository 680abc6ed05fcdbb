package hunt

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
)

// A World is the monster and a sensor on every tile. It serves one game after another.
type World struct {
	Broker Broker
	Grid   Grid
	Seed   uint64
	// Cheat, if set, is told the monster's path and the reports.
	Cheat io.Writer
	Log   *slog.Logger
	// OnReady, if set, is called once a player may join.
	OnReady func()
}

type runningWorld struct {
	World
	game    *game
	own     conn
	sensors map[tile]conn
	players int
}

// Run plays the world's side until ctx ends or the broker is lost.
func (w World) Run(ctx context.Context) (err error) {
	r := &runningWorld{World: w, game: newGame(w.Grid, w.Seed), sensors: map[tile]conn{}}
	box := newInbox()
	if r.own, err = w.Broker.dial(ctx, identity{name: w.Broker.name("world")}, box); err != nil {
		return err
	}
	defer r.own.close()
	defer r.stopSensors()
	if err := r.startSensors(ctx, box); err != nil {
		return err
	}
	if err := subscribe(ctx, r.own, guessTopic, playersTopic); err != nil {
		return err
	}
	w.Log.Info("ready", "sensors", len(r.sensors), "seed", w.Seed)
	if w.OnReady != nil {
		w.OnReady()
	}
	for err == nil {
		select {
		case m := <-box.messages:
			err = r.handle(ctx, m)
		case err = <-box.lost:
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	return err
}

// atOnce is how many sensors come or go together: quick on a long link, and no flood.
const atOnce = 16

func (r *runningWorld) startSensors(ctx context.Context, box *inbox) error {
	var mu sync.Mutex
	starting, ctx := errgroup.WithContext(ctx)
	starting.SetLimit(atOnce)
	for t := range r.Grid.tiles() {
		starting.Go(func() error {
			c, err := r.Broker.dial(ctx, identity{name: t.sensorName(), offlineOn: t.statusTopic()}, box)
			if err != nil {
				return fmt.Errorf("sensor %s: %w", t, err)
			}
			mu.Lock()
			r.sensors[t] = c
			mu.Unlock()
			return r.setStatus(ctx, c, t, online)
		})
	}
	return starting.Wait()
}

func (r *runningWorld) setStatus(ctx context.Context, c conn, t tile, status string) error {
	if !r.Broker.retains() {
		return nil
	}
	return publish(ctx, c, message{t.statusTopic(), status, true})
}

// stopSensors waits for the broker only until it has failed one of them.
func (r *runningWorld) stopSensors() {
	const timeout = 3 * time.Second
	stopping, answering := errgroup.WithContext(context.Background())
	stopping.SetLimit(atOnce)
	for t, c := range r.sensors {
		stopping.Go(func() error {
			ctx, cancel := context.WithTimeout(answering, timeout)
			defer cancel()
			err := r.setStatus(ctx, c, t, offline)
			if err != nil {
				c.crash(ctx)
			} else {
				c.close()
			}
			return err
		})
	}
	_ = stopping.Wait() // the wills say what could not be published
}

func (r *runningWorld) handle(ctx context.Context, m message) error {
	switch {
	case m.topic == playersTopic:
		before := r.players
		if r.players, _ = strconv.Atoi(m.payload); r.players == 0 || r.players < before {
			return nil
		}
		if r.game.round > 0 { // whoever joins a game hears the round again
			return r.report(ctx)
		}
	case m.topic != guessTopic, m.retained:
		return nil
	default:
		// Nonsense counts as a miss, because its sender is waiting for a round.
		if move, ok := r.Grid.parseMove(m.payload); !ok {
			r.Log.Warn("a guess names no tile of this grid", "guess", fmt.Sprintf("%.40s", m.payload))
		} else if move.crash {
			r.crash(ctx, move.tile)
			return nil
		} else if r.game.catch(move.tile) {
			r.cheat("the monster is caught on %s", move.tile)
			return publish(ctx, r.own, message{topic: victoryTopic, payload: victory})
		}
	}
	r.game.nextRound()
	return r.report(ctx)
}

func (r *runningWorld) report(ctx context.Context) error {
	var said []string
	for _, report := range r.game.reports {
		said = append(said, report.String())
	}
	r.cheat("round %d: the monster is on %s; reports: %s", r.game.round, r.game.monster, strings.Join(said, " "))
	for i, report := range r.game.reports {
		if err := publish(ctx, r.sensors[report.sensor], message{topic: positionTopic, payload: said[i]}); err != nil {
			return err
		}
	}
	return nil
}

func (r *runningWorld) crash(ctx context.Context, t tile) {
	if c, working := r.sensors[t]; working {
		delete(r.sensors, t)
		r.game.crash(t)
		c.crash(ctx)
		r.Log.Info("crashed a sensor", "sensor", t.sensorName())
	}
}

func (r *runningWorld) cheat(format string, args ...any) {
	if r.Cheat != nil {
		fmt.Fprintf(r.Cheat, format+"\n", args...)
	}
}
