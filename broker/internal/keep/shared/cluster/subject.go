package cluster

import (
	"crypto/sha256"
	"fmt"
	"net/url"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/topic"
)

// subjects lays out a site's subjects. Those that end in a dot are prefixes.
type subjects string

func (s subjects) stream() string   { return strings.ToUpper(string(s)) }
func (s subjects) messages() string { return string(s) + ".msg." }
func (s subjects) retained() string { return string(s) + ".retained." }
func (s subjects) state() string    { return string(s) + ".state." }
func (s subjects) leases() string   { return s.state() + "lease." }
func (s subjects) members() string  { return s.state() + "member." }
func (s subjects) records() string  { return s.state() + "session." }

func (s subjects) record(name string) string  { return s.records() + token(name) }
func (s subjects) filters(name string) string { return s.state() + "filters." + token(name) }
func (s subjects) will(name string) string    { return s.state() + "will." + token(name) }

func (s subjects) direct(id uint64) string {
	return fmt.Sprintf("%saside.%x.", s.state(), id)
}

func (s subjects) member(m *codec.Member) string {
	sum := sha256.Sum256([]byte(m.Filter))
	return fmt.Sprintf("%s%x.%x", s.members(), m.ID, sum[:12])
}

// format1Leases is where brokers of format 1 have theirs.
func (s subjects) format1Leases() string { return s.state() + "broker." }

// stored returns all that the stream takes. It lacks format1Leases, without which such
// a broker can commit nothing.
func (s subjects) stored() []string {
	all := []string{s.messages() + ">", s.retained() + ">"}
	for _, kind := range []string{"lease", "member", "session", "filters", "will", "aside"} {
		all = append(all, s.state()+kind+".>")
	}
	return all
}

// consumerFilters puts a wildcard for the site, which matches no more in its stream.
// Before 2.14.7, NATS moves a consumer past all that it has yet to read whenever a key
// is replaced that one of its filters names exactly, as a lease is with each commit.
func (s subjects) consumerFilters(patterns []string) (filters []string) {
	for _, pattern := range patterns {
		filters = append(filters, "*"+strings.TrimPrefix(pattern, string(s)))
	}
	return filters
}

// peer is where a broker takes requests. It is outside the stream.
func (s subjects) peer(id string) string { return string(s) + ".peer." + id }

// emptyToken stands for an empty level, which a subject cannot have.
const emptyToken = "%"

// escaped is what NATS gives a meaning, and what cannot be seen.
func escaped(r rune) bool {
	return r == '.' || r == '*' || r == '>' || r == '%' || r == utf8.RuneError || unicode.IsControl(r) || unicode.IsSpace(r)
}

// token turns any text into one token of a subject, by percent-encoding.
func token(text string) string {
	if text == "" {
		return emptyToken
	}
	if !strings.ContainsFunc(text, escaped) {
		return text
	}
	var b strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if escaped(r) {
			for i := range size {
				fmt.Fprintf(&b, "%%%02X", text[i])
			}
		} else {
			b.WriteString(text[:size])
		}
		text = text[size:]
	}
	return b.String()
}

// untoken undoes token. Only the spelling that token gives is accepted, so that
// NATS's matching and Pipit's agree.
func untoken(t string) (text string, ok bool) {
	if t == emptyToken {
		return "", true
	}
	text, err := url.PathUnescape(t)
	return text, err == nil && token(text) == t
}

// subjectOf maps a topic name to the tokens that follow a prefix.
func subjectOf(name string) string {
	levels := strings.Split(name, "/")
	for i, level := range levels {
		levels[i] = token(level)
	}
	return strings.Join(levels, ".")
}

// topicOf undoes subjectOf.
func topicOf(subject string) (name string, ok bool) {
	levels := strings.Split(subject, ".")
	for i, t := range levels {
		if levels[i], ok = untoken(t); !ok || strings.Contains(levels[i], "/") {
			return "", false
		}
	}
	return strings.Join(levels, "/"), true
}

// patternsOf maps a filter to NATS's wildcards. A # makes two patterns, since it
// also matches its parent and > does not.
func patternsOf(filter string) []string {
	levels := strings.Split(filter, "/")
	if strings.HasPrefix(filter, "$SYS/") { // each broker's own, but for one family
		bridge := "any"
		if len(levels) > 3 && !topic.HasWildcard(levels[3]) {
			bridge = levels[3]
		}
		if !topic.Match(filter, strings.Replace(route.BridgeState, "+", bridge, 1)) {
			return nil
		}
		levels = strings.Split(route.BridgeState, "/")
	}
	for i, level := range levels {
		switch level {
		case "+":
			levels[i] = "*"
		case "#":
			levels[i] = ">"
		default:
			levels[i] = token(level)
		}
	}
	pattern := strings.Join(levels, ".")
	if parent, found := strings.CutSuffix(pattern, ".>"); found {
		return []string{parent, pattern}
	}
	return []string{pattern}
}
