package actuator_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/actuator"
	"github.com/pipit-iot/pipit/internal/testkit/roletest"
)

type driverFunc func(context.Context, actuator.State) error

func (f driverFunc) Switch(ctx context.Context, state actuator.State) error { return f(ctx, state) }

func TestADriverThatFailsIsReportedAndSentIdle(t *testing.T) {
	for want, heat := range map[string]func(context.Context) error{
		"no gas":            func(context.Context) error { return errors.New("no gas") },
		"panic: no pin":     func(context.Context) error { panic("no pin") },
		"not done in 100ms": func(ctx context.Context) error { <-ctx.Done(); return ctx.Err() },
	} {
		reached := make(chan actuator.State, 8)
		r := start(t, actuator.Config{Timeout: 100 * time.Millisecond, Driver: driverFunc(func(ctx context.Context, state actuator.State) error {
			if state == actuator.Heating {
				return heat(ctx)
			}
			reached <- state
			return nil
		})})
		r.command(raise, "fault/r switching to heating failed: driver: "+want)
		if first, second := roletest.Next(t, reached), roletest.Next(t, reached); first != actuator.Idle || second != actuator.Idle {
			t.Errorf("%s: it went %s, then %s", want, first, second)
		}
	}
}

func TestADriverThatHangsAndSwitchesOnLateEndsUpIdle(t *testing.T) {
	t.Parallel()
	reached, release := make(chan actuator.State, 64), make(chan struct{})
	r := start(t, actuator.Config{Timeout: 100 * time.Millisecond, Driver: driverFunc(func(_ context.Context, state actuator.State) error {
		if state == actuator.Heating {
			<-release
		}
		reached <- state
		return nil
	})})
	r.command(raise, "fault/r switching to heating failed: driver: not done in 100ms")
	r.expectFault("an earlier call has not returned")
	if len(reached) < 2 {
		t.Error("idle was not asked for meanwhile")
	}
	if err := r.Stop(); err == nil {
		t.Error("Run took the room for idle")
	}
	close(release)
	for roletest.Next(t, reached) != actuator.Heating {
		continue
	}
	if last := roletest.Next(t, reached); last != actuator.Idle {
		t.Errorf("it was left %s", last)
	}
}
