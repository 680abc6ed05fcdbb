package clientflags

import (
	"errors"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/pipit-iot/pipit/client"
)

// WindowVar defines --window, which takes a number of packets or "auto".
func WindowVar(flags *pflag.FlagSet, target *int, value int) {
	*target = value
	flags.Var(windowFlag{target}, "window", "how many `packets` may await their ACK: 1 is stop-and-wait, and auto finds the link's rate by itself")
}

type windowFlag struct{ target *int }

func (windowFlag) Type() string { return "window" }

func (f windowFlag) String() string {
	if *f.target == client.AutoWindow {
		return "auto"
	}
	return strconv.Itoa(*f.target)
}

func (f windowFlag) Set(written string) error {
	if strings.EqualFold(strings.TrimSpace(written), "auto") {
		*f.target = client.AutoWindow
		return nil
	}
	packets, err := strconv.ParseInt(written, 0, 0)
	if err != nil || packets < 0 {
		return errors.New("want a whole number of packets, or auto")
	}
	*f.target = int(packets)
	return nil
}
