package commands

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/pipit-iot/pipit/internal/text"
	"github.com/pipit-iot/pipit/internal/topic"
)

const blanks = " \t"

// cutWord splits off the first word of a line. A word that starts with a
// quotation mark runs to the next one like it, so a topic can hold spaces.
func cutWord(line string) (word, rest string, err error) {
	line = strings.TrimLeft(line, blanks)
	if line != "" && (line[0] == '"' || line[0] == '\'') {
		word, rest, closed := strings.Cut(line[1:], line[:1])
		if !closed {
			return "", "", fmt.Errorf("the %s before %s is never closed", line[:1], strconv.Quote(word))
		}
		return word, strings.TrimLeft(rest, blanks), nil
	}
	if end := strings.IndexAny(line, blanks); end >= 0 {
		return line[:end], strings.TrimLeft(line[end:], blanks), nil
	}
	return line, "", nil
}

// arguments splits what follows a verb. A message is the rest of the line, as typed.
func (v verb) arguments(rest string) (args []string, err error) {
	for rest != "" {
		if v.takesMessage && len(args) == 1 {
			return append(args, rest), nil
		}
		var word string
		if word, rest, err = cutWord(rest); err != nil {
			return nil, err
		}
		args = append(args, word)
	}
	if len(args) < v.fewest || len(args) > v.most {
		return nil, fmt.Errorf("the form is: %s %s", v.name, v.form)
	}
	return args, nil
}

// complete extends the last word as far as the verbs, or the topics and
// filters met so far, agree.
func (s *shellSession) complete(typed string) string {
	start := strings.LastIndexAny(typed, blanks) + 1
	candidates := slices.Concat(s.topics, s.subscriptions())
	switch v, _, _ := parseCommand(typed[:start]); {
	case v.takesMessage:
		candidates = slices.DeleteFunc(candidates, topic.HasWildcard)
	case strings.Trim(typed[:start], blanks) == "":
		candidates = nil
		for _, v := range verbs() {
			candidates = append(candidates, v.name)
		}
	}
	candidates = slices.DeleteFunc(candidates, func(word string) bool {
		// Another client's topic must not put control codes on the line.
		return !strings.HasPrefix(word, typed[start:]) || strings.ContainsAny(word, blanks) || text.Escape(word) != word
	})
	if len(candidates) == 0 {
		return typed
	}
	first, last := []rune(slices.Min(candidates)+" "), []rune(slices.Max(candidates)+" ")
	shared := 0
	for shared < min(len(first), len(last)) && first[shared] == last[shared] {
		shared++
	}
	return typed[:start] + string(first[:shared])
}
