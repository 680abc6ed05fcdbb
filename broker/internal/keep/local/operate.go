package local

import (
	"context"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

// ListSessions returns every session, as the router holds them all.
func (k *Keeper) ListSessions(context.Context) ([]route.SessionInfo, error) {
	return k.Router().ListSessions(time.Now()), nil
}

// Kick is the router's, and returns once a discarded session is off the disk.
func (k *Keeper) Kick(ctx context.Context, name string, discard bool) (connected bool, err error) {
	if connected, err = k.Router().Kick(time.Now(), name, discard); err != nil || !discard {
		return connected, err
	}
	return connected, k.Router().AwaitCommit(ctx)
}

// ClearRetained is the router's, as it holds them all.
func (k *Keeper) ClearRetained(ctx context.Context, filter string) (int, error) {
	return k.Router().ClearRetained(ctx, filter)
}
