package cluster

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"pgregory.net/rapid"

	"github.com/pipit-iot/pipit/internal/topic"
)

func TestSubjects(t *testing.T) {
	for name, want := range map[string]string{
		"temperature/room1": "temperature.room1",
		"living room/v1.2":  "living%20room.v1%2E2",
		"*/>":               "%2A.%3E",
		"/a//":              "%.a.%.%",
		"%":                 "%25",
		"küche/°C":          "küche.°C",
		"a\r\nPUB b\t\x1b":  "a%0D%0APUB%20b%09%1B",
	} {
		if got := subjectOf(name); got != want {
			t.Errorf("%q maps to %q, want %q", name, got, want)
		}
	}
}

func checkRoundTrip(t interface{ Fatalf(string, ...any) }, name string) {
	subject := subjectOf(name)
	if back, ok := topicOf(subject); !ok || back != name || !server.IsValidPublishSubject(subject) {
		t.Fatalf("%q maps to %q, and back to %q, %v", name, subject, back, ok)
	}
}

func paths(extra ...string) *rapid.Generator[string] {
	level := rapid.SampledFrom(append([]string{"a", "b", "", "*", ">", "a.b", " ", "%", "%2A", "é"}, extra...))
	return rapid.Map(rapid.SliceOfN(level, 1, 4), func(levels []string) string { return strings.Join(levels, "/") })
}

var filters = paths("+", "+", "+", "#", "#").Filter(func(filter string) bool { return topic.CheckFilter(filter) == nil })

// natsMatches asks NATS's own matcher.
func natsMatches(patterns []string, name string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool { return server.SubjectMatchesFilter(subjectOf(name), pattern) })
}

func TestAnyTopicMapsToASubjectAndBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) { checkRoundTrip(t, rapid.OneOf(paths(), rapid.String()).Draw(t, "name")) })
}

func TestACoverMatchesJustWhatItsFiltersDo(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		list := rapid.SliceOfN(filters, 1, 5).Draw(t, "filters")
		c := coverOf(list)
		for _, name := range rapid.SliceOfN(paths(), 30, 30).Draw(t, "names") {
			if want := slices.ContainsFunc(list, func(f string) bool { return topic.Match(f, name) }); natsMatches(c, name) != want {
				t.Fatalf("%q: the filters say %v, and %q does not", name, want, c)
			}
		}
		if again := c.with(list); !slices.Equal(again, c) {
			t.Fatalf("%q does not include its own filters, and grows to %q", c, again)
		}
	})
}

func TestManyFiltersAreWidenedNoMoreThanNeeded(t *testing.T) {
	for shape, want := range map[string]string{
		"command/%d":                     "command.*",
		"%d/cmd/+":                       "*.cmd.*",
		"site/%[1]d/device/%[1]d":        "site.*.device.*",
		"%d/" + strings.Repeat(".", 900): "*." + strings.Repeat("%2E", 900),
	} {
		list := []string{"setpoint/hall"}
		for i := range 300 {
			list = append(list, fmt.Sprintf(shape, i))
		}
		c := coverOf(list)
		if len(c) != 2 || !slices.Contains(c, want) || natsMatches(c, "temperature/room1") || !natsMatches(c, "setpoint/hall") {
			t.Errorf("%.30s: got %.60q", shape, c)
		}
	}
	var wildcards []string
	for depth := range 300 {
		wildcards = append(wildcards, strings.Repeat("+/", depth)+"+")
	}
	if c := coverOf(wildcards); !slices.Equal(c, cover{">"}) {
		t.Errorf("got %.60q", c)
	}
}

func FuzzSubject(f *testing.F) {
	for _, seed := range []string{"a/b", "a.b", "%2E.%", "%2e", "%2F", "\xff/ *>", ""} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		checkRoundTrip(t, text)
		if name, ok := topicOf(text); ok && subjectOf(name) != text {
			t.Fatalf("%q is a second subject of %q", text, name)
		}
		if back, ok := untoken(token(text)); !ok || back != text {
			t.Fatalf("the name %q comes back as %q", text, back)
		}
	})
}

func FuzzDecode(f *testing.F) {
	f.Add("a.b", "2", "1700000000000", "c%20d e")
	f.Add("%", "3", "-1", "%zz")
	f.Fuzz(func(t *testing.T, subject, qos, made, unless string) {
		s := subjects("pipit")
		header := nats.Header{qosHeader: {qos}, madeHeader: {made}, exceptHeader: {unless}}
		m, ok := decode(&entry{subject: s.messages() + subject, header: header}, s.messages())
		if !ok {
			return
		}
		write := s.encode(nats.NewMsg(""), &m)
		again, _ := decode(&entry{subject: write.Subject, header: write.Header}, s.messages())
		if m.QoS > 2 || again.Topic != m.Topic || again.QoS != m.QoS || !again.Made.Equal(m.Made) || !slices.Equal(again.Except, m.Except) {
			t.Fatalf("%+v comes back as %+v", m, again)
		}
	})
}
