package commands

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/users"
)

// userSettings are the rights and limits that add and set both take.
type userSettings struct {
	given users.User
	flags *pflag.FlagSet
}

func (s *userSettings) register(flags *pflag.FlagSet) {
	s.flags = flags
	publish, subscribe, limits := &s.given.Publish, &s.given.Subscribe, &s.given.Limits
	flags.StringArrayVar(&publish.Allow, "publish", nil, "allow publishing to this `filter`; repeatable")
	flags.StringArrayVar(&subscribe.Allow, "subscribe", nil, "allow reading this `filter`; repeatable")
	flags.StringArrayVar(&publish.Deny, "deny-publish", nil, "forbid publishing to this `filter`, whatever is allowed; repeatable")
	flags.StringArrayVar(&subscribe.Deny, "deny-subscribe", nil, "forbid reading this `filter`, whatever is allowed; repeatable")
	flags.StringArrayVar(&publish.Pattern, "pattern-publish", nil, "allow publishing to this `filter`, with the user's name for %u and the client's for %c; repeatable")
	flags.StringArrayVar(&subscribe.Pattern, "pattern-subscribe", nil, "allow reading this `filter`, with the user's name for %u and the client's for %c; repeatable")
	flags.StringArrayVar(&publish.Except, "except-publish", nil, "take this `pattern` out of what --pattern-publish allows; repeatable")
	flags.StringArrayVar(&subscribe.Except, "except-subscribe", nil, "take this `pattern` out of what --pattern-subscribe allows; repeatable")
	flags.BoolVar(&s.given.Operator, "operator", false, "allow listing and kicking clients, and clearing retained messages; --operator=false takes that away")
	flags.IntVar(&limits.Sessions, "limit-sessions", 0, "the most sessions of this user, connected or absent; 0 is no limit")
	config.SizeVar(flags, &limits.Retained, "limit-retained", 0, "the most bytes that this user may have retained; 0 is no limit")
	config.SizeVar(flags, &limits.Backlog, "limit-backlog", 0, "the most bytes that may wait for this user's persistent sessions together; 0 is no limit")
}

// check finds the user's name among the arguments, and what is wrong with the settings.
func (s *userSettings) check(target userTarget, args []string) (name string, err error) {
	if s.given.Name, err = target.name(args); err != nil {
		return "", err
	}
	if err := s.given.Check(); err != nil {
		return "", config.Usagef("%w", err)
	}
	return s.given.Name, nil
}

// apply changes what was given, and reports whether anything was. The filters count as one.
func (s *userSettings) apply(user *users.User) (changed bool) {
	if changed = !s.given.Publish.Empty() || !s.given.Subscribe.Empty(); changed {
		user.Publish, user.Subscribe = s.given.Publish, s.given.Subscribe
	}
	for flag, set := range map[string]func(){
		"operator":       func() { user.Operator = s.given.Operator },
		"limit-sessions": func() { user.Limits.Sessions = s.given.Limits.Sessions },
		"limit-retained": func() { user.Limits.Retained = s.given.Limits.Retained },
		"limit-backlog":  func() { user.Limits.Backlog = s.given.Limits.Backlog },
	} {
		if s.flags.Changed(flag) {
			set()
			changed = true
		}
	}
	return changed
}

func userAddCommand() *cobra.Command {
	var (
		target                         userTarget
		settings                       userSettings
		fromStdin, noPassword, replace bool
	)
	cmd := &cobra.Command{
		Use:   "add NAME",
		Short: "Add a user, who may do only what the filters allow",
		Example: `  pipit user add kitchen --users users.conf --publish temperature/kitchen
  pipit user add admin --users users.conf --password-stdin --operator --publish '#' --subscribe '#' < password.txt
  pipit user add plugs --users users.conf --no-password --pattern-publish 'plug/%c/#' --limit-sessions 20
  pipit user add kitchen --users users.conf --replace    # a new password, the same filters
  pipit user add --anonymous --users users.conf --subscribe '#' --deny-subscribe 'door/#'`,
		Args: cobra.MaximumNArgs(1),
		RunE: config.Run(func(ctx context.Context, env config.Env) error {
			name, err := settings.check(target, env.Args)
			if err != nil {
				return err
			}
			var hash users.Hash
			switch {
			case fromStdin && name == users.Anonymous:
				return config.Usagef("anonymous clients have no password: drop --password-stdin")
			case fromStdin && noPassword:
				return config.Usagef("give either --password-stdin or --no-password")
			case name != users.Anonymous && !noPassword:
				password, err := readPassword(ctx, env, fromStdin)
				if err != nil {
					return err
				}
				hash = users.NewHash(password, users.DefaultCost)
			}
			return changeUser(env, target.path, name, func(user *users.User, exists bool) error {
				if exists && !replace {
					return fmt.Errorf("%s is there already: add --replace to change it", user.Label())
				}
				user.Password = hash
				settings.apply(user)
				return nil
			})
		}),
	}
	target.register(cmd)
	flags := cmd.Flags()
	settings.register(flags)
	flags.BoolVar(&fromStdin, "password-stdin", false, "read the password from standard input, and do not ask for it")
	flags.BoolVar(&noPassword, "no-password", false, "let the user in by a client certificate alone")
	flags.BoolVar(&replace, "replace", false, "replace an existing entry; it keeps its filters if none is given")
	return cmd
}

func userSetCommand() *cobra.Command {
	var (
		target   userTarget
		settings userSettings
	)
	cmd := &cobra.Command{
		Use:   "set NAME",
		Short: "Change a user's rights or limits, and keep the password",
		Long:  "Change a user's rights or limits. What is not given stays, but any filter replaces all the user's filters.",
		Example: `  pipit user set admin --users users.conf --operator
  pipit user set kitchen --users users.conf --limit-sessions 2 --limit-retained 64kB --limit-backlog 8MiB`,
		Args: cobra.MaximumNArgs(1),
		RunE: config.Run(func(_ context.Context, env config.Env) error {
			name, err := settings.check(target, env.Args)
			if err != nil {
				return err
			}
			if !settings.apply(&users.User{}) {
				return config.Usagef("there is nothing to set: give a filter, --operator or a limit")
			}
			return changeUser(env, target.path, name, func(user *users.User, exists bool) error {
				if !exists {
					return errNoSuchUser(name)
				}
				settings.apply(user)
				return nil
			})
		}),
	}
	target.register(cmd)
	settings.register(cmd.Flags())
	return cmd
}

func changeUser(env config.Env, path, name string, change func(user *users.User, exists bool) error) error {
	var user users.User
	err := users.Edit(path, func(file *users.File) error {
		var exists bool
		user, exists = file.Find(name)
		user.Name = name
		if err := change(&user, exists); err != nil {
			return err
		}
		return file.Set(user)
	})
	if err != nil {
		return err
	}
	return reportUser(env, user)
}
