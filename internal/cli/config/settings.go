package config

import (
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
	document, guessed, err := readDocument(path)
	if err == nil {
		err = loadDocument(cmd, document, layers)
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
func loadDocument(cmd *cobra.Command, document table, layers *viper.Viper) error {
	known := settingNames(cmd.Root())
	plain, spelled := table{}, map[string]string{}
	for _, key := range slices.Sorted(maps.Keys(document)) {
		name := canonical(key)
		if !slices.Contains(known, name) {
			return unknownKey(key, known)
		}
		if first, twice := spelled[name]; twice {
			return fmt.Errorf("%q and %q are the same setting: keep one", first, key)
		}
		spelled[name] = key
		if section, ok := sectionOf(cmd.Flags().Lookup(name)); !ok {
			plain[name] = document[key]
		} else if err := section.decode(document[key]); err != nil {
			return err
		}
	}
	return layers.MergeConfigMap(plain)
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

// settingNames covers a program's every command, so that one file can serve them all.
func settingNames(cmd *cobra.Command) (names []string) {
	cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
		if isSetting(flag) {
			names = append(names, flag.Name)
		}
	})
	for _, sub := range cmd.Commands() {
		names = append(names, settingNames(sub)...)
	}
	return names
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
	items, isList := value.([]node)
	if !isList {
		items = []node{value}
	} else if _, repeatable := flag.Value.(pflag.SliceValue); !repeatable {
		return errors.New("want one value, not a list")
	}
	for _, item := range items {
		written, ok := scalar(item)
		if !ok {
			return errors.New("want a plain value, with nothing nested under it")
		}
		kind := flag.Value.Type()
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

func unknownKey(key string, known []string) error {
	if canonical(key) == "password" {
		return fmt.Errorf("unknown key %q: %s", key, passwordAdvice)
	}
	if similar := closest(key, known); similar != "" {
		return fmt.Errorf("unknown key %q: did you mean %q?", key, similar)
	}
	return fmt.Errorf("unknown key %q", key)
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
