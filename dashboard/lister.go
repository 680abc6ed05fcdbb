package dashboard

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/dashboard/internal/view"
	"github.com/pipit-iot/pipit/internal/codec/operation"
	"github.com/pipit-iot/pipit/internal/operate"
	"github.com/pipit-iot/pipit/internal/role"
)

const (
	listEvery = 2 * time.Second
	// listRest is how many times as long as a list took the broker is then left alone.
	listRest    = 4
	longestRest = 30 * time.Second // the time may have gone on waiting for a broker
)

// A lister fetches the broker's sessions for the Clients pane. It has a session of its
// own, so that the rooms' messages never wait behind a long list, and only while the
// pane is shown.
type lister struct {
	config client.Config
	opened chan struct{} // says that the pane has come into sight

	mu      sync.Mutex
	shown   bool
	hide    context.CancelFunc // ends the polling that is under way
	clients view.Clients
}

func newLister(config client.Config) *lister {
	if config.Name != "" {
		config.Name += "-clients"
	}
	config.Persistent, config.Lossy, config.Window, config.Will = false, false, 1, nil
	l := &lister{config: config, opened: make(chan struct{}, 1), hide: func() {}}
	l.config.OnEvent = func(event client.Event) {
		if event.Kind == client.Disconnected {
			l.fail(event.Err)
		}
	}
	return l
}

func (l *lister) show(shown bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if shown && !l.shown {
		role.Signal(l.opened)
	}
	if l.shown = shown; !shown {
		l.hide()
	}
}

func (l *lister) run(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-l.opened:
		}
		polling, hide := context.WithCancel(ctx)
		l.mu.Lock()
		shown := l.shown
		l.hide = hide
		l.mu.Unlock()
		for shown {
			err := l.poll(polling)
			if polling.Err() != nil {
				break
			}
			l.fail(err)
			// After a refusal, asking again could only fill the broker's log.
			refused := slices.ContainsFunc([]error{operate.ErrTooOld, client.ErrDenied, client.ErrTakenOver, client.ErrKicked}, func(final error) bool { return errors.Is(err, final) })
			shown = !refused && pause(polling, listEvery)
		}
		hide()
	}
}

// poll lists until that fails, or ctx ends.
func (l *lister) poll(ctx context.Context) error {
	c, err := client.New(l.config)
	if err != nil {
		return err
	}
	defer c.Close()
	for {
		started := time.Now()
		answer, err := operate.Ask(ctx, c, operation.Clients, operation.Request{})
		if err != nil {
			return err
		}
		l.mu.Lock()
		l.clients = view.Clients{Sessions: answer.Sessions, At: time.Now()}
		l.mu.Unlock()
		if !pause(ctx, min(max(listEvery, listRest*time.Since(started)), longestRest)) {
			return ctx.Err()
		}
	}
}

// pause waits, and reports whether ctx is still alive.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// fail keeps the last list in sight, unless the user may no longer see it.
func (l *lister) fail(err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if errors.Is(err, client.ErrDenied) {
		l.clients = view.Clients{}
	}
	l.clients.Problem = err.Error()
}
