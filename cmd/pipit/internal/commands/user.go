package commands

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/users"
)

func userCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "user",
		Short: "Add, change, import, list and remove the users of a broker",
		Long:  "Change a broker's users file. A running broker reads it again on SIGHUP.",
		Example: `  pipit user add kitchen --users users.conf --publish temperature/kitchen
  pipit user list --users users.conf`,
	}
	cmd.AddCommand(userAddCommand(), userSetCommand(), userImportCommand(), userListCommand(), userRemoveCommand())
	return cmd
}

// userTarget is the file and the entry that a subcommand is about.
type userTarget struct {
	path      string
	anonymous bool
}

func (t *userTarget) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&t.path, "users", "", "the users `file`")
	if cmd.Args != nil {
		cmd.Flags().BoolVar(&t.anonymous, "anonymous", false, "in place of NAME: the entry for clients that give no user")
	}
}

var errNoUsersFile = config.Usagef("--users is missing: name the users file")

func (t *userTarget) name(args []string) (string, error) {
	switch {
	case t.path == "":
		return "", errNoUsersFile
	case t.anonymous && len(args) == 0:
		return users.Anonymous, nil
	case t.anonymous || len(args) == 0 || args[0] == "":
		return "", config.Usagef("give either a NAME or --anonymous")
	case args[0] == "anonymous":
		return "", config.Usagef("for clients that give no user, write --anonymous; a user needs another name")
	}
	return args[0], nil
}

func userListCommand() *cobra.Command {
	var target userTarget
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "Check the users file, and print each entry's rights and limits",
		Example: "  pipit user list --users users.conf",
		RunE: config.Run(func(_ context.Context, env config.Env) error {
			if target.path == "" {
				return errNoUsersFile
			}
			file, err := users.Load(target.path)
			if err != nil {
				return err
			}
			for _, user := range file.Users() {
				if err := printUser(env.Stdout, user); err != nil {
					return err
				}
			}
			return nil
		}),
	}
	target.register(cmd)
	return cmd
}

// reportUser prints an entry that has just been written.
func reportUser(env config.Env, user users.User) error {
	if !user.Operator && len(user.Publish.Allow)+len(user.Publish.Pattern)+len(user.Subscribe.Allow)+len(user.Subscribe.Pattern) == 0 {
		env.Log.Warn("this entry may connect and nothing else: give it --publish or --subscribe filters", "entry", user.Label())
	}
	if user.Operator && user.Name == users.Anonymous {
		env.Log.Warn("whoever can reach the broker may now list and kick its clients, and clear retained messages")
	}
	return printUser(env.Stdout, user)
}

func printUser(w io.Writer, user users.User) error {
	_, err := fmt.Fprintln(w, strings.Join(append([]string{user.Label()}, user.Settings()...), "\n  "))
	return err
}

func userRemoveCommand() *cobra.Command {
	var target userTarget
	cmd := &cobra.Command{
		Use:     "remove NAME",
		Short:   "Remove a user",
		Example: "  pipit user remove kitchen --users users.conf",
		Args:    cobra.MaximumNArgs(1),
		RunE: config.Run(func(_ context.Context, env config.Env) error {
			name, err := target.name(env.Args)
			if err != nil {
				return err
			}
			return users.Edit(target.path, func(file *users.File) error {
				if err := file.Remove(name); err != nil {
					return errNoSuchUser(name)
				}
				return nil
			})
		}),
	}
	target.register(cmd)
	return cmd
}

func errNoSuchUser(name string) error {
	return fmt.Errorf("%s: %w: pipit user list shows what there is", users.User{Name: name}.Label(), users.ErrNoSuchUser)
}
