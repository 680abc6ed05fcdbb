// Command pipit is the toolbox: a demo, clients for scripts and people, and the
// tools that set up and test a broker.
package main

import (
	"github.com/pipit-iot/pipit/cmd/pipit/internal/commands"
	"github.com/pipit-iot/pipit/internal/cli/config"
)

func main() {
	config.Main(commands.Root())
}
