package commands

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pipit-iot/pipit/client"
)

func TestOnlyASilentBrokerThatOwesAnAnswerTimesOut(t *testing.T) {
	const timeout, never = 10 * time.Second, time.Minute
	for name, test := range map[string]struct {
		status func(elapsed time.Duration) client.Status
		want   time.Duration
	}{
		"absent": {func(e time.Duration) client.Status { return client.Status{Silence: e} }, timeout},
		"idle":   {func(e time.Duration) client.Status { return client.Status{Connected: true, Silence: e} }, never},
		"busy": {func(e time.Duration) client.Status {
			return client.Status{Connected: true, Queued: 1, Silence: e % time.Second}
		}, never},
		"idle for 30s, then asked": {func(e time.Duration) client.Status {
			return client.Status{Connected: true, Queued: int(e / (30 * time.Second)), Silence: e}
		}, 30*time.Second + timeout},
	} {
		synctest.Test(t, func(t *testing.T) {
			started := time.Now()
			ctx, stop := withSilenceTimeout(t.Context(), func() client.Status { return test.status(time.Since(started)) }, timeout)
			defer stop()
			_ = pause(ctx, never)
			if took := time.Since(started); (took - test.want).Abs() > silenceCheck {
				t.Errorf("%s: gave up after %s, want %s", name, took, test.want)
			}
		})
	}
}

func TestASignalLeavesTimeForWhatIsQueued(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		signal, cancel := context.WithCancel(t.Context())
		cancel()
		started := time.Now()
		ctx, stop := withSilenceTimeout(signal, func() client.Status { return client.Status{Silence: time.Hour} }, 0)
		defer stop()
		<-ctx.Done()
		if took := time.Since(started); took != signalGrace || !errors.Is(context.Cause(ctx), errInterrupted) {
			t.Errorf("ended after %s with %v", took, context.Cause(ctx))
		}
	})
}
