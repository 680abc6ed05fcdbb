package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"github.com/spf13/viper"
)

const (
	configFlag     = "config"
	passwordAdvice = "a password goes in PIPIT_PASSWORD"
)

var errNested = errors.New("want a plain value, with nothing nested under it")

// applySettings fills each flag that was not given from its variable, or else from the file.
func applySettings(cmd *cobra.Command) error {
	layers := viper.New()
	layers.SetEnvPrefix("pipit")
	layers.SetEnvKeyReplacer(strings.NewReplacer("-", "_"))
	layers.AutomaticEnv()
	if err := layers.BindPFlag(configFlag, cmd.Flags().Lookup(configFlag)); err != nil {
		return err
	}
	path := layers.GetString(configFlag)
	if path == "" {
		return fillFlags(cmd, layers, path)
	}
	known := allSettings(cmd.Root())
	maps.Copy(known, allSettings(cmd)) // where commands share a name, this one's flag counts
	blanks := blankCheck{settings: known}
	keys, guessed, err := readDocument(path, &blanks)
	if err == nil {
		err = cmp.Or(loadDocument(cmd, keys, known, layers), blanks.err)
	}
	if err != nil {
		return fmt.Errorf("settings file %s: %w", path, err)
	}
	if err := fillFlags(cmd, layers, path); err != nil || !guessed {
		return err
	}
	log, _ := newLogger(newLogOutput(cmd), cmd.Flags())
	log.Warn("the settings file is not UTF-8 and was read as Windows-1252: if names look wrong, save it as UTF-8", "file", path)
	return nil
}

func fillFlags(cmd *cobra.Command, layers *viper.Viper, path string) error {
	for _, flag := range settable(cmd.Flags()) {
		if err := checkFinite(flag.Value.Type(), flag.Value.String()); flag.Changed && err != nil {
			return fmt.Errorf("--%s: %w", flag.Name, err)
		}
		value := layers.Get(flag.Name)
		if flag.Changed || value == nil {
			continue
		}
		if err := setFlag(flag, value); err != nil {
			if os.Getenv(variableFor(flag)) != "" {
				return fmt.Errorf("%s: %w", variableFor(flag), err)
			}
			return fmt.Errorf("settings file %s: %s: %w", path, flag.Name, err)
		}
	}
	return nil
}

// loadDocument hands the file's plain settings to layers, and its sections to their
// owners directly, because viper would lower-case the keys inside them.
func loadDocument(cmd *cobra.Command, keys table, known map[string]*pflag.Flag, layers *viper.Viper) error {
	if err := checkSpellings(keys); err != nil {
		return err
	}
	plain := table{}
	for _, key := range slices.Sorted(maps.Keys(keys)) {
		name := canonical(key)
		if known[name] == nil {
			return unknownKey("", key, slices.Sorted(maps.Keys(known)))
		}
		if section, ok := sectionOf(cmd.Flags().Lookup(name)); !ok {
			plain[name] = keys[key]
		} else if err := section.decode(keys[key]); err != nil {
			return err
		}
	}
	return layers.MergeConfigMap(plain)
}

func isList(flag *pflag.Flag) bool {
	_, repeatable := flag.Value.(pflag.SliceValue)
	_, isSection := sectionOf(flag)
	return repeatable || isSection
}

// settable lists the flags that a variable or a plain key can set.
func settable(flags *pflag.FlagSet) (list []*pflag.Flag) {
	flags.VisitAll(func(flag *pflag.Flag) {
		if _, isSection := sectionOf(flag); !isSection && isSetting(flag) {
			list = append(list, flag)
		}
	})
	return list
}

func isSetting(flag *pflag.Flag) bool {
	return flag.Name != configFlag && flag.Annotations[cobra.FlagSetByCobraAnnotation] == nil
}

// allSettings covers a program's every command, so that one file can serve them all.
func allSettings(cmd *cobra.Command) map[string]*pflag.Flag {
	flags := map[string]*pflag.Flag{}
	cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
		if isSetting(flag) {
			flags[flag.Name] = flag
		}
	})
	for _, sub := range cmd.Commands() {
		maps.Copy(flags, allSettings(sub))
	}
	return flags
}

func variableFor(flag *pflag.Flag) string {
	return "PIPIT_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
}

// canonical lets Log_Level mean log-level.
func canonical(key string) string {
	return strings.ToLower(strings.ReplaceAll(strings.TrimSpace(key), "_", "-"))
}

// setFlag gives a flag one value, or each of a list if the flag is repeatable.
func setFlag(flag *pflag.Flag, value node) error {
	items, several := value.([]node)
	if !several {
		items = []node{value}
	} else if !isList(flag) {
		return errors.New("want one value, not a list")
	}
	kind := flag.Value.Type()
	for _, item := range items {
		written, ok := scalar(kind, item)
		if !ok {
			return errNested
		}
		if err := checkFinite(kind, written); err != nil {
			return err
		}
		if err := flag.Value.Set(tidy(kind, written)); err != nil {
			return badValue(kind, written, err)
		}
	}
	flag.Changed = true
	return nil
}

// checkSpellings refuses max-age beside Max_Age.
func checkSpellings(keys table) error {
	spelled := map[string]string{}
	for _, key := range slices.Sorted(maps.Keys(keys)) {
		if first, twice := spelled[canonical(key)]; twice {
			return fmt.Errorf("%q and %q are the same setting: keep one", first, key)
		}
		spelled[canonical(key)] = key
	}
	return nil
}

func unknownKey(place, key string, known []string) error {
	if canonical(key) == "password" {
		return fmt.Errorf("unknown key %q: %s", place+key, passwordAdvice)
	}
	if similar := closest(key, known); similar != "" {
		return fmt.Errorf("unknown key %q: did you mean %q?", place+key, similar)
	}
	return fmt.Errorf("unknown key %q", place+key)
}

// closest returns the name that typed is probably a slip for, if there is one.
func closest(typed string, names []string) (best string) {
	typos := min(2, len(typed)/2)
	fewest := typos + 1
	for _, name := range names {
		if edits := editDistance(canonical(typed), name); edits < fewest {
			best, fewest = name, edits
		}
	}
	return best
}

// editDistance counts the insertions, deletions and replacements that turn a into b.
func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			replace := diagonal
			if a[i] != b[j] {
				replace++
			}
			diagonal, row[j+1] = row[j+1], min(replace, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
