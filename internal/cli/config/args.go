package config

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// shield hides an argument's dash from pflag. No real argument can hold a NUL.
const shield = "\x00"

var negativeNumber = regexp.MustCompile(`^-\.?\d`)

// shieldNegatives keeps the reading in "pub outside -3.5" from being taken for flags.
func shieldNegatives(root *cobra.Command, args []string) []string {
	cmd, _, _ := root.Find(args)            // which falls back to root
	shielded := append([]string{}, args...) // never nil, which cobra takes to mean os.Args
	for i, arg := range args {
		if negativeNumber.MatchString(arg) && (i == 0 || !wantsValue(cmd, args[i-1])) {
			shielded[i] = shield + arg
		}
	}
	return shielded
}

func unshield(args []string) (plain []string) {
	for _, arg := range args {
		plain = append(plain, strings.TrimPrefix(arg, shield))
	}
	return plain
}

// wantsValue reports whether arg is a flag whose value is the next argument.
func wantsValue(cmd *cobra.Command, arg string) bool {
	var flag *pflag.Flag
	if name, long := strings.CutPrefix(arg, "--"); long {
		flag = cmd.Flag(name)
	} else if len(arg) == 2 && arg[0] == '-' {
		flag = cmd.Flags().ShorthandLookup(arg[1:])
	}
	return flag != nil && flag.NoOptDefVal == ""
}

// explainFlag words a mistake on the command line like the same mistake in a file.
func explainFlag(cmd *cobra.Command, err error) error {
	if bad, ok := errors.AsType[*pflag.InvalidValueError](err); ok {
		return fmt.Errorf("--%s: %w", bad.GetFlag().Name, badValue(bad.GetFlag().Value.Type(), bad.GetValue(), bad.Unwrap()))
	}
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok || unknown.GetSpecifiedShortnames() != "" {
		return err
	}
	if unknown.GetSpecifiedName() == "password" {
		return fmt.Errorf("%w: %s", err, passwordAdvice)
	}
	var names []string
	cmd.Flags().VisitAll(func(flag *pflag.Flag) { names = append(names, flag.Name) })
	if similar := closest(unknown.GetSpecifiedName(), names); similar != "" {
		return fmt.Errorf("%w: did you mean --%s?", err, similar)
	}
	return err
}

func explainArgs(check cobra.PositionalArgs) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		args = unshield(args)
		switch {
		case check != nil:
			if err := check(cmd, args); err != nil {
				return fmt.Errorf("%w: the form is %q", err, cmd.Use)
			}
			return nil
		case len(args) == 0:
			return nil
		case !cmd.HasSubCommands():
			return fmt.Errorf("unexpected argument %q", args[0])
		}
		if similar := cmd.SuggestionsFor(args[0]); len(similar) > 0 {
			return fmt.Errorf("unknown command %q: did you mean %s?", args[0], strings.Join(similar, " or "))
		}
		return fmt.Errorf("unknown command %q", args[0])
	}
}
