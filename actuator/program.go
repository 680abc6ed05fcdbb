package actuator

import (
	"context"
	"fmt"

	"github.com/pipit-iot/pipit/internal/role/shell"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

// A program is Exec or the Driver.
type program func(context.Context, thermostat.State) error

// program returns nil if there is neither.
func (c Config) program() program {
	switch {
	case c.Exec != "":
		return func(ctx context.Context, state thermostat.State) error {
			_, err := shell.Run(ctx, c.Exec, "PIPIT_ROOM="+c.Room, "PIPIT_STATE="+string(state))
			return prefixed("exec", err)
		}
	case c.Driver != nil:
		s := &supervisor{driver: c.Driver, timeout: c.Timeout}
		return func(ctx context.Context, state thermostat.State) error {
			return prefixed("driver", s.switchTo(ctx, State(state)))
		}
	}
	return nil
}

func prefixed(what string, err error) error {
	if err != nil {
		return fmt.Errorf("%s: %w", what, err)
	}
	return nil
}
