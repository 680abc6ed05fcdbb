package auth

import (
	"slices"
	"strings"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/topic"
	"github.com/pipit-iot/pipit/internal/users"
)

// rights implements route.Rights, with the names put into the patterns.
type rights struct {
	publish, subscribe users.Filters
	bridge             users.Filters // what holds of publish under users.BridgePrefix
	operator           bool
	quota              route.Quota
}

func newRights(u *users.User, client string) *rights {
	bridge := u.Publish
	bridge.Allow, bridge.Pattern = bridgeRules(bridge.Allow), bridgeRules(bridge.Pattern)
	return &rights{u.Publish.For(u.Name, client), u.Subscribe.For(u.Name, client), bridge.For(u.Name, client), u.Operator, route.Quota(u.Limits)}
}

func bridgeRules(rules []string) (kept []string) {
	for _, rule := range rules {
		if strings.HasPrefix(rule, users.BridgePrefix) {
			kept = append(kept, rule)
		}
	}
	return kept
}

func (r *rights) MayOperate() bool { return r.operator }

func (r *rights) Quota() route.Quota { return r.quota }

func (r *rights) MayPublish(name string) bool {
	if strings.HasPrefix(name, users.BridgePrefix) {
		return permits(&r.bridge, name)
	}
	return permits(&r.publish, name)
}

func (r *rights) MayRead(name string) bool { return permits(&r.subscribe, name) }

// MaySubscribe refuses a filter that could bring nothing. One that reaches beyond
// the user's rights is accepted, because MayRead decides about each message.
func (r *rights) MaySubscribe(filter string) bool {
	f := &r.subscribe
	opens := func(rules, except []string) bool {
		return slices.ContainsFunc(rules, func(rule string) bool {
			common, found := intersect(filter, rule)
			return found && !anyCovers(f.Deny, common) && !anyCovers(except, common)
		})
	}
	return opens(f.Allow, nil) || opens(f.Pattern, f.Except)
}

// MayReadAll holds if one rule opens all of the filter, and none closes a part.
func (r *rights) MayReadAll(filter string) bool {
	f := &r.subscribe
	return (anyCovers(f.Allow, filter) || anyCovers(f.Pattern, filter) && !anyOverlaps(f.Except, filter)) && !anyOverlaps(f.Deny, filter)
}

func permits(f *users.Filters, name string) bool {
	return (anyMatches(f.Allow, name) || anyMatches(f.Pattern, name) && !anyMatches(f.Except, name)) && !anyMatches(f.Deny, name)
}

func anyMatches(rules []string, name string) bool {
	return slices.ContainsFunc(rules, func(rule string) bool { return topic.Match(rule, name) })
}

func anyCovers(rules []string, filter string) bool {
	return slices.ContainsFunc(rules, func(rule string) bool { common, found := intersect(filter, rule); return found && common == filter })
}

func anyOverlaps(rules []string, filter string) bool {
	return slices.ContainsFunc(rules, func(rule string) bool { _, found := intersect(filter, rule); return found })
}

// intersect returns the filter for the names that both a and b match, if there are any.
func intersect(a, b string) (common string, found bool) {
	if strings.HasPrefix(a, "$") != strings.HasPrefix(b, "$") {
		return "", false
	}
	left, right := strings.Split(a, "/"), strings.Split(b, "/")
	var levels []string
	for ; len(left) > 0 || len(right) > 0; left, right = left[1:], right[1:] {
		switch {
		case len(left) > 0 && left[0] == "#":
			return strings.Join(append(levels, right...), "/"), true
		case len(right) > 0 && right[0] == "#":
			return strings.Join(append(levels, left...), "/"), true
		case len(left) == 0 || len(right) == 0:
			return "", false
		case left[0] == "+":
			levels = append(levels, right[0])
		case right[0] == "+" || right[0] == left[0]:
			levels = append(levels, left[0])
		default:
			return "", false
		}
	}
	return strings.Join(levels, "/"), true
}
