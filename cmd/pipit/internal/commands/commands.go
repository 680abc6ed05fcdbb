// Package commands owns the subcommands of the pipit program: their flags, help
// and output. No other program may import it, because it links the Docker API.
package commands

import "github.com/spf13/cobra"

// subcommands are shown by --help in alphabetical order.
var subcommands = []func() *cobra.Command{
	benchCommand,
	bridgeCommand,
	certCommand,
	clientsCommand,
	demoCommand,
	dissectorCommand,
	findCommand,
	pubCommand,
	labCommand,
	pingCommand,
	relayCommand,
	retainedCommand,
	shellCommand,
	subCommand,
	tagsCommand,
	userCommand,
}

// Root returns the pipit command with all its subcommands.
func Root() *cobra.Command {
	root := &cobra.Command{
		Use:   "pipit",
		Short: "Publish and subscribe over UDP, for sensors and actuators",
		Example: `  pipit demo
  pipit sub 'temperature/+'
  pipit pub temperature/room1 21.4`,
	}
	for _, subcommand := range subcommands {
		root.AddCommand(subcommand())
	}
	return root
}
