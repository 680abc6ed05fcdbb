package find

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"
)

var (
	plainYAML   = regexp.MustCompile(`^[A-Za-z][\w./+=,-]*$`)
	yamlKeyword = regexp.MustCompile(`(?i)^(y|n|yes|no|on|off|true|false|null)$`)
	plainShell  = regexp.MustCompile(`^\w[\w./:,+-]*$|^/[\w./+-]*$`)
	// A backslash goes outside the quotes too, since fish reads it inside them.
	shellEscapes = strings.NewReplacer(`'`, `'\''`, `\`, `'\\'`)
)

// yamlValue quotes valid UTF-8 where it must. All of Go's escapes are YAML's too.
func yamlValue(s string) string {
	if plainYAML.MatchString(s) && !yamlKeyword.MatchString(s) {
		return s
	}
	return strconv.Quote(s)
}

// printable spells out what a terminal would act on, and what YAML would refuse or
// take for the end of a comment.
func printable(s string) string {
	var out strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		if r == utf8.RuneError || !strconv.IsPrint(r) {
			out.WriteString(strings.Trim(strconv.Quote(s[:size]), `"`))
		} else {
			out.WriteRune(r)
		}
		s = s[size:]
	}
	return out.String()
}

// commentName is quoted for the shell as well, because an interactive zsh runs a pasted comment.
func commentName(s string) string { return "'" + shellEscapes.Replace(printable(s)) + "'" }

// fitsShell reports that shellWord can carry s. No argument holds a NUL, and $() drops a last newline.
func fitsShell(s string) bool { return !strings.Contains(s, "\x00") && !strings.HasSuffix(s, "\n") }

// shellWord returns printable text that a POSIX shell reads as the one argument s.
func shellWord(s string) string {
	switch {
	case plainShell.MatchString(s):
		return s
	case printable(s) == s:
		return "'" + shellEscapes.Replace(s) + "'"
	}
	var format strings.Builder
	for _, b := range []byte(s) {
		if plainShell.Match([]byte{b}) {
			format.WriteByte(b)
		} else {
			fmt.Fprintf(&format, `\%03o`, b)
		}
	}
	return `"$(printf '` + format.String() + `')"`
}
