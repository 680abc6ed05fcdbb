package auth

import (
	"slices"
	"strings"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/topic"
	"github.com/pipit-iot/pipit/internal/users"
)

// rights implements route.Rights. A deny filter beats any allow filter.
type rights struct{ publish, subscribe users.Filters }

func (r *rights) MayPublish(name string) bool { return permits(r.publish, name) }

func (r *rights) MayRead(name string) bool { return permits(r.subscribe, name) }

// MaySubscribe refuses a filter that could bring nothing. One that reaches beyond
// the user's rights is accepted, because MayRead decides about each message.
func (r *rights) MaySubscribe(filter string) bool {
	return slices.ContainsFunc(r.subscribe.Allow, func(allow string) bool {
		common, found := intersect(filter, allow)
		return found && !slices.ContainsFunc(r.subscribe.Deny, func(deny string) bool {
			denied, _ := intersect(common, deny)
			return denied == common
		})
	})
}

func permits(filters users.Filters, name string) bool {
	return matchesAny(filters.Allow, name) && !matchesAny(filters.Deny, name)
}

func matchesAny(filters []string, name string) bool {
	return slices.ContainsFunc(filters, func(filter string) bool { return topic.Match(filter, name) })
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

// MayReadAll holds if one rule allows all of the filter, and none denies a part.
func (r *rights) MayReadAll(filter string) bool {
	covers := func(allow string) bool { common, _ := intersect(filter, allow); return common == filter }
	overlaps := func(deny string) bool { _, found := intersect(filter, deny); return found }
	return slices.ContainsFunc(r.subscribe.Allow, covers) && !slices.ContainsFunc(r.subscribe.Deny, overlaps)
}

func (*rights) MayOperate() bool { return false }

func (*rights) Quota() route.Quota { return route.Quota{} }
