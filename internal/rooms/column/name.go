package column

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

var unitInName = regexp.MustCompile(`^(.+?)\s*[(\[]([^()\[\]]*)[)\]]$`)

// find returns the places of the names that come closest to name: those that are
// the whole of it, or else those that begin with its words. One letter is no word.
func (h header) find(name string) []int {
	places := h.findWhole(name)
	if wanted := strings.Join(words(name), ""); places == nil && utf8.RuneCountInString(wanted) > 1 {
		for i, c := range h.names {
			if beginsWith(c.text, wanted) || beginsWith(channel.ReplaceAllString(c.text, ""), wanted) {
				places = append(places, i)
			}
		}
	}
	return places
}

// findWhole returns the places of the names that are the same as name, or else the
// same but for case and spaces, or else that once a unit in brackets is left out.
func (h header) findWhole(name string) (places []int) {
	if name == "" && width(h.names) == 1 {
		return []int{0}
	}
	for _, form := range []func(string) string{
		strings.TrimSpace,
		fold,
		func(s string) string { return fold(unitInName.ReplaceAllString(s, "$1")) },
	} {
		wanted := form(name)
		if unitInName.MatchString(name) && wanted != strings.TrimSpace(name) {
			wanted = fold(name) // one unit must not select another
		}
		for i, c := range h.names {
			if wanted != "" && form(c.text) == wanted {
				places = append(places, i)
			}
		}
		if places != nil {
			break
		}
	}
	return places
}

// place returns the place of the name that differs at most in case and spaces, or -1.
func (h header) place(name string) int {
	if i := slices.IndexFunc(h.names, func(c cell) bool { return c.text == name }); i >= 0 {
		return i
	}
	name = fold(name)
	return slices.IndexFunc(h.names, func(c cell) bool { return fold(c.text) == name })
}

func (h header) folded() map[string]bool {
	names := map[string]bool{}
	for _, c := range h.names {
		names[fold(c.text)] = true
	}
	return names
}

var (
	channel = regexp.MustCompile(`(?i)^ch(annel)?\W*\d+\W+`) // as in "Ch: 1 - Temperature"
	hump    = regexp.MustCompile(`(\p{Ll})(\p{Lu})`)
	word    = regexp.MustCompile(`(?:\d\.\d|[\pL\pM\pN])+`) // CO is not CO2, nor PM2 PM2.5
)

func words(name string) []string {
	name = norm.NFKC.String(strings.ReplaceAll(name, "º", "°"))
	return word.FindAllString(strings.ToLower(hump.ReplaceAllString(name, "$1 $2")), -1)
}

// settingWord makes a column something other than the reading that its name begins with.
var settingWord = regexp.MustCompile(`^(set|setp(oin)?t|setting|sp|target|desired|alarm|alert|limit|threshold|min|minimum|max|maximum|` +
	`low|high|lo|hi|dew|dewpoint|offset|calibration|correction|delta|diff|difference|trend|units?|status|flag)\d*$`)

// beginsWith reports whether the first words of name spell wanted, and no later one is a settingWord.
func beginsWith(name, wanted string) bool {
	all := words(name)
	for i, w := range all {
		var ok bool
		if wanted, ok = strings.CutPrefix(wanted, w); !ok || wanted == "" {
			return ok && !slices.ContainsFunc(all[i+1:], settingWord.MatchString)
		}
	}
	return false
}

func fold(name string) string {
	return strings.Map(func(r rune) rune {
		if isBlank(r) || r == '_' {
			return -1
		}
		return unicode.ToLower(r)
	}, strings.TrimPrefix(norm.NFKC.String(name), "#"))
}

// mostListed bounds the columns or series that an error names.
const mostListed = 60

func (h header) list() string {
	var names []string
	for _, c := range h.names[:width(h.names)] {
		names = append(names, fmt.Sprintf("%.120q", c.text))
	}
	return join(names, ", ")
}

func (h header) ambiguous(name string, places []int) error {
	var candidates []string
	for _, place := range places {
		candidates = append(candidates, fmt.Sprintf("column %d (%.120q)", place+1, h.names[place].text))
	}
	return fmt.Errorf("%q could be %s: give more of the name, or rename one", name, join(candidates, " or "))
}

func join(items []string, separator string) string {
	if rest := len(items) - mostListed; rest > 0 {
		return fmt.Sprintf("%s, and %d more", strings.Join(items[:mostListed], separator), rest)
	}
	return strings.Join(items, separator)
}
