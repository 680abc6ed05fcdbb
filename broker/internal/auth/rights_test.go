package auth

import (
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/topic"
	"github.com/pipit-iot/pipit/internal/users"
)

func TestRights(t *testing.T) {
	r := load(t, `anonymous
		allow publish room/+/set
		deny publish room/boiler/#
		allow subscribe room/#
		deny subscribe room/+/camera
		deny subscribe room/safe/#`).Rights("", "")
	for name, want := range map[string][2]bool{
		"room/a/set": {true, true}, "room/boiler/set": {false, true}, "room/safe/set": {true, false},
		"room": {false, true}, "room/safe": {false, false}, "room/a/camera": {false, false}, "other": {false, false},
	} {
		if got := [2]bool{r.MayPublish(name), r.MayRead(name)}; got != want {
			t.Errorf("publish and read %s: got %v", name, got)
		}
	}
	for filter, want := range map[string]bool{
		"#": true, "+/+": true, "room/a/#": true,
		"other/#": false, "room/+/camera": false, "+/safe/+": false, "room/safe": false, "$SYS/#": false,
	} {
		if r.MaySubscribe(filter) != want {
			t.Errorf("subscribe %s: want %v", filter, want)
		}
	}
}

func TestPatterns(t *testing.T) {
	const rules = "pattern publish u/%u/#\nexcept publish u/%u/lock/#\nallow publish u/+/lock/state\ndeny publish u/+/key\n"
	policy := load(t, entry("ann", "a")+rules+entry("ann/x", "a")+rules+entry("+", "a")+rules+"anonymous\n"+rules+
		entry("plugs", "a")+"pattern publish %c/state\npattern publish all")
	for _, c := range []struct {
		user, client, topic string
		want                bool
	}{
		{"ann", "", "u/ann/a", true}, {"ann", "x/y", "u/ann/a", true}, {"ann", "x", "u/bob/a", false}, {"ann", "x", "u/%u/a", false},
		{"ann", "x", "u/ann/lock/set", false}, {"ann", "x", "u/ann/lock/state", true}, {"ann", "x", "u/ann/key", false},
		{"ann", "#", "u/ann/a", false}, {"ann", "#", "u/ann/lock/state", true},
		{"ann/x", "x", "u/ann/x/a", false}, {"+", "x", "u/ann/a", false}, {"", "x", "u//a", false},
		{"plugs", "a", "a/state", true}, {"plugs", "b", "a/state", false}, {"plugs", "+", "a/state", false}, {"plugs", "", "/state", false},
		{"plugs", "a/b", "a/b/state", false}, {"plugs", "a/b", "all", true}, {"plugs", "$SYS", "$SYS/state", false}, {"plugs", "%u", "plugs/state", false},
	} {
		if policy.Rights(c.user, c.client).MayPublish(c.topic) != c.want {
			t.Errorf("%+v", c)
		}
	}
}

func TestAnOldFileGrantsNothingNew(t *testing.T) {
	policy := load(t, entry("ann", "a")+"allow publish u/%u/%c\n"+
		entry("root", "a")+"allow publish #\nallow subscribe #\nallow publish $SYS/#\nallow subscribe $SYS/#")
	if ann := policy.Rights("ann", "x"); ann.MayPublish("u/ann/x") || !ann.MayPublish("u/%u/%c") {
		t.Error("an allow rule was read as a pattern")
	}
	if policy.Rights("root", "x").MayOperate() {
		t.Error("a filter gave the operator's right")
	}
}

func TestOnlyARuleThatNamesThemOpensBridgeStates(t *testing.T) {
	for rules, want := range map[string]bool{
		"allow publish $SYS/#": false, "allow publish $SYS/broker/+/+/state": false, "pattern publish $SYS/broker/%c/#": false,
		"allow publish " + route.BridgeState: true, "pattern publish $SYS/broker/connection/%c/state": true,
		"allow publish $SYS/broker/connection/#\ndeny publish $SYS/#": false,
	} {
		if load(t, "anonymous\n"+rules).Rights("", "connection").MayPublish("$SYS/broker/connection/connection/state") != want {
			t.Errorf("%s: want %v", rules, want)
		}
	}
}

func TestOperatorAndLimits(t *testing.T) {
	r := load(t, entry("ann", "a")+"operator\nlimit sessions 1\nlimit retained 2kB\nlimit backlog 3kB").Rights("ann", "x")
	if !r.MayOperate() || r.MayRead("a") || r.Quota() != (route.Quota{Sessions: 1, Retained: 2000, Backlog: 3000}) {
		t.Errorf("got %+v", r)
	}
}

func path(levels ...string) *rapid.Generator[string] {
	return rapid.Map(rapid.SliceOfN(rapid.SampledFrom(levels), 1, 3), func(l []string) string { return strings.Join(l, "/") })
}

var filters = path("a", "$b", "", "+", "+", "#").Filter(func(f string) bool { return topic.CheckFilter(f) == nil })

func TestAnswersAboutFiltersAgreeWithThoseAboutTopics(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rules := func(label string) []string { return rapid.SliceOfN(filters, 0, 2).Draw(t, label) }
		r := rights{subscribe: users.Filters{Allow: rules("allow"), Deny: rules("deny"), Pattern: rules("pattern"), Except: rules("except")}}
		for _, filter := range rapid.SliceOfN(filters, 10, 10).Draw(t, "filters") {
			some, all := r.MaySubscribe(filter), r.MayReadAll(filter)
			for _, name := range rapid.SliceOfN(path("a", "$b", "", "c"), 30, 30).Draw(t, "names") {
				if may := r.MayRead(name); topic.Match(filter, name) && (may && !some || all && !may) {
					t.Fatalf("may read some of %q: %v, all: %v, but %q: %v", filter, some, all, name, may)
				}
			}
		}
	})
}

func TestWhoMayJoinAGroup(t *testing.T) {
	r := load(t, entry("ann", "a")+`allow subscribe jobs/#
		deny subscribe jobs/secret
		pattern subscribe u/%u/#
		except subscribe u/%u/lock/#`).Rights("ann", "x")
	for filter, want := range map[string][2]bool{
		"jobs/a/#": {true, true}, "jobs/+": {true, false}, "u/ann/a/+": {true, true}, "u/ann/#": {true, false},
		"u/+/a": {true, false}, "u/ann/lock/+": {false, false}, "u/bob/#": {false, false},
	} {
		if got := [2]bool{r.MaySubscribe(filter), r.MayReadAll(filter)}; got != want {
			t.Errorf("some and all of %s: got %v", filter, got)
		}
	}
}

func TestIntersectMatchesWhatBothDo(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		a, b := filters.Draw(t, "a"), filters.Draw(t, "b")
		common, found := intersect(a, b)
		for _, name := range rapid.SliceOfN(path("a", "$b", "", "c"), 50, 50).Draw(t, "names") {
			if (found && topic.Match(common, name)) != (topic.Match(a, name) && topic.Match(b, name)) {
				t.Fatalf("%q and %q give %q, which is wrong about %q", a, b, common, name)
			}
		}
	})
}
