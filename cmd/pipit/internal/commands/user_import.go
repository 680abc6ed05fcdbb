package commands

import (
	"context"
	"errors"
	"fmt"
	"io"
	"reflect"

	"github.com/spf13/cobra"

	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/users"
)

// maxShownEntries is the most that an import prints.
const maxShownEntries = 20

func userImportCommand() *cobra.Command {
	var (
		target  userTarget
		source  users.Mosquitto
		replace bool
	)
	cmd := &cobra.Command{
		Use:   "import",
		Short: "Take over a Mosquitto's users, with their passwords and rights",
		Long: `Take over a Mosquitto's users, with their passwords and rights. Other entries stay as they are.
If lines cannot be carried over, the first 20 are named, and the users file is not changed.`,
		Example: "  pipit user import --users users.conf --mosquitto-passwords /etc/mosquitto/passwd --mosquitto-acl /etc/mosquitto/acl",
	}
	cmd.RunE = config.Run(func(_ context.Context, env config.Env) error {
		switch {
		case target.path == "":
			return errNoUsersFile
		case source.Passwords == "" && cmd.Flags().Changed("mosquitto-passwords"): // as an unset shell variable leaves it
			return config.Usagef("--mosquitto-passwords is empty: name the file, or drop the flag to import users with no password")
		case source.Passwords == "" && source.ACL == "":
			return config.Usagef("name the password_file of mosquitto.conf with --mosquitto-passwords, its acl_file with --mosquitto-acl, or both")
		case source.ACL == "" && cmd.Flags().Changed("mosquitto-acl"):
			return config.Usagef("--mosquitto-acl is empty: name the file, or drop the flag to let every user do everything")
		}
		return importUsers(env, target.path, source, replace)
	})
	target.register(cmd)
	flags := cmd.Flags()
	flags.StringVar(&source.Passwords, "mosquitto-passwords", "", "Mosquitto's password_file; without one, the ACL's users come over with no password")
	flags.StringVar(&source.ACL, "mosquitto-acl", "", "Mosquitto's acl_file; without one, the users may publish and read everything")
	flags.BoolVar(&source.Anonymous, "anonymous", false, "also let in clients that give no user, as allow_anonymous true does")
	flags.BoolVar(&replace, "replace", false, "replace the passwords and filters of users who are there already")
	return cmd
}

func importUsers(env config.Env, path string, source users.Mosquitto, replace bool) error {
	imported, warnings, err := source.Read()
	if bad, ok := errors.AsType[users.BadLines](err); ok && bad.Count > 1 {
		for _, line := range bad.First {
			env.Log.Error(line.Error())
		}
	}
	if err != nil {
		return fmt.Errorf("nothing was imported: %w", err)
	}
	err = users.Edit(path, func(file *users.File) error {
		for i := range imported {
			user := &imported[i]
			old, exists := file.Find(user.Name)
			user.Operator, user.Limits = old.Operator, old.Limits // Mosquitto says nothing of these
			if exists && !replace && !reflect.DeepEqual(old, *user) {
				return fmt.Errorf("%s is there already, with another password or other filters: add --replace to take Mosquitto's", user.Label())
			}
		}
		return file.Set(imported...)
	})
	if err != nil {
		return fmt.Errorf("nothing was imported: %w", err)
	}
	return reportImport(env, source, imported, warnings)
}

func reportImport(env config.Env, source users.Mosquitto, imported []users.User, warnings []users.Warning) (err error) {
	each, many := env, len(imported) > maxShownEntries
	if many {
		each.Stdout = io.Discard
	}
	for _, user := range imported {
		if err := reportUser(each, user); err != nil {
			return err
		}
	}
	for _, warning := range warnings {
		env.Log.Warn(warning.Text, "about", warning.About)
	}
	if source.ACL == "" {
		env.Log.Warn("with no --mosquitto-acl, these users may publish and read everything, as in Mosquitto")
	}
	if source.Passwords == "" && imported[len(imported)-1].Name != users.Anonymous { // which comes first
		env.Log.Warn("with no --mosquitto-passwords, only a client certificate lets these users in")
	}
	if many {
		_, err = fmt.Fprintf(env.Stdout, "imported %d entries: pipit user list shows them\n", len(imported))
	}
	return err
}
