package commands

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/pflag"

	"github.com/pipit-iot/pipit/internal/cli/clientflags"
	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/codec/operation"
	"github.com/pipit-iot/pipit/internal/operate"
)

// operatorOptions are those of every command that sends an operator's request.
type operatorOptions struct {
	client  clientflags.Flags
	timeout time.Duration
}

func (o *operatorOptions) register(flags *pflag.FlagSet) {
	flags.DurationVar(&o.timeout, "timeout", 10*time.Second, "how long to bear a silent broker; 0 is for ever")
	o.client.Register(flags)
}

// ask also returns the name of its own session, which has ended by then.
func (o *operatorOptions) ask(ctx context.Context, env config.Env, verb string, request operation.Request) (answer operation.Answer, own string, err error) {
	if o.timeout < 0 {
		return answer, "", config.Usagef("--timeout %s: want 0 or more", o.timeout)
	}
	settings, err := o.client.Config(env)
	if err != nil {
		return answer, "", err
	}
	if settings.Name != "" && settings.Name == string(request.Name) {
		return answer, "", config.Usagef("--name is this command's own session, and would take over %q: drop it", settings.Name)
	}
	c, err := connect(settings)
	if err != nil {
		return answer, "", err
	}
	defer c.Close()
	err = c.withTimeout(ctx, o.timeout, func(ctx context.Context) (err error) {
		answer, err = operate.Ask(ctx, c.Client, verb, request)
		return err
	})
	if errors.Is(err, errInterrupted) {
		err = errors.New("interrupted before the answer came: the broker may still carry the request out")
	}
	return answer, c.Status().Name, err
}
