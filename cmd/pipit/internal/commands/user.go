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
		Short: "Add, list and remove the users of a broker",
		Long:  "Change a broker's users file. A running broker reads it again on SIGHUP.",
		Example: `  pipit user add kitchen --users users.conf --publish temperature/kitchen
  pipit user list --users users.conf`,
	}
	cmd.AddCommand(userAddCommand(), userListCommand(), userRemoveCommand())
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

func userAddCommand() *cobra.Command {
	var (
		target             userTarget
		user               users.User
		fromStdin, replace bool
	)
	cmd := &cobra.Command{
		Use:   "add NAME",
		Short: "Add a user, who may do only what the filters allow",
		Example: `  pipit user add kitchen --users users.conf --publish temperature/kitchen
  pipit user add admin --users users.conf --password-stdin --publish '#' --subscribe '#' < password.txt
  pipit user add kitchen --users users.conf --replace    # a new password, the same filters
  pipit user add --anonymous --users users.conf --subscribe '#' --deny-subscribe 'door/#'`,
		Args: cobra.MaximumNArgs(1),
		RunE: config.Run(func(ctx context.Context, env config.Env) (err error) {
			if user.Name, err = target.name(env.Args); err != nil {
				return err
			}
			if err := user.Check(); err != nil {
				return config.Usagef("%w", err)
			}
			if user.Name != users.Anonymous {
				password, err := readPassword(ctx, env, fromStdin)
				if err != nil {
					return err
				}
				user.Password = users.NewHash(password, users.DefaultCost)
			} else if fromStdin {
				return config.Usagef("anonymous clients have no password: drop --password-stdin")
			}
			return addUser(env, target.path, user, replace)
		}),
	}
	target.register(cmd)
	flags := cmd.Flags()
	flags.BoolVar(&fromStdin, "password-stdin", false, "read the password from standard input, and do not ask for it")
	flags.BoolVar(&replace, "replace", false, "replace an existing entry; it keeps its filters if none is given")
	flags.StringArrayVar(&user.Publish.Allow, "publish", nil, "allow publishing to this `filter`; repeatable")
	flags.StringArrayVar(&user.Subscribe.Allow, "subscribe", nil, "allow reading this `filter`; repeatable")
	flags.StringArrayVar(&user.Publish.Deny, "deny-publish", nil, "forbid publishing to this `filter`, whatever is allowed; repeatable")
	flags.StringArrayVar(&user.Subscribe.Deny, "deny-subscribe", nil, "forbid reading this `filter`, whatever is allowed; repeatable")
	return cmd
}

func addUser(env config.Env, path string, user users.User, replace bool) error {
	err := users.Edit(path, func(file *users.File) error {
		old, exists := file.Find(user.Name)
		if exists && !replace {
			return fmt.Errorf("%s is there already: add --replace to change it", user.Label())
		}
		if len(user.Rules()) == 0 {
			user.Publish, user.Subscribe = old.Publish, old.Subscribe
		}
		return file.Set(user)
	})
	if err != nil {
		return err
	}
	if len(user.Publish.Allow)+len(user.Subscribe.Allow) == 0 {
		env.Log.Warn("this entry may connect and nothing else: give it --publish or --subscribe filters")
	}
	return printUser(env.Stdout, user)
}

func userListCommand() *cobra.Command {
	var target userTarget
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "Check the users file, and print each entry's filters",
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

func printUser(w io.Writer, user users.User) error {
	_, err := fmt.Fprintln(w, strings.Join(append([]string{user.Label()}, user.Rules()...), "\n  "))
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
					return fmt.Errorf("%s: %w: pipit user list shows what there is", users.User{Name: name}.Label(), err)
				}
				return nil
			})
		}),
	}
	target.register(cmd)
	return cmd
}
