package commands

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/client"
)

const (
	silenceCheck = 20 * time.Millisecond
	// signalGrace is how long what is already queued may still take after a signal.
	signalGrace = 2 * time.Second
)

var (
	errSilent      = errors.New("the broker is silent")
	errInterrupted = errors.New("interrupted before everything was acknowledged")
)

// withSilenceTimeout returns a context that ends with errSilent when the broker has owed
// an answer for timeout without a word, or with errInterrupted shortly after
// signal ends. A broker that is slow or busy is not silent.
func withSilenceTimeout(signal context.Context, status func() client.Status, timeout time.Duration) (_ context.Context, stop func()) {
	ctx, cancel := context.WithCancelCause(context.WithoutCancel(signal))
	var watcher sync.WaitGroup
	watcher.Go(func() { cancel(watchSilence(ctx, signal, status, timeout)) })
	return ctx, func() {
		cancel(nil)
		watcher.Wait()
	}
}

func watchSilence(ctx, signal context.Context, status func() client.Status, timeout time.Duration) error {
	ticker := time.NewTicker(silenceCheck)
	defer ticker.Stop()
	signalled := signal.Done()
	var graceOver <-chan time.Time
	settled := time.Now() // when the broker last owed nothing
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-signalled:
			signalled, graceOver = nil, time.After(signalGrace)
		case <-graceOver:
			return errInterrupted
		case <-ticker.C:
			now := status()
			if now.Connected && now.Queued == 0 {
				settled = time.Now()
			} else if timeout > 0 && min(now.Silence, time.Since(settled)) >= timeout {
				return errSilent
			}
		}
	}
}
