package users

import (
	"slices"
	"strings"

	"github.com/pipit-iot/pipit/internal/topic"
)

const userMark, clientMark = "%u", "%c"

// BridgePrefix begins the topics on which Mosquitto's bridges report, and every rule that
// lets a client publish there. Wider rules never did, and an old file must grant nothing new.
const BridgePrefix = "$SYS/broker/connection/"

const bridgeState = BridgePrefix + "+/state"

// Filters say which topics an action is open to: those that match none of Deny,
// and either one of Allow, or one of Pattern and none of Except. Only in the last
// two do %u and %c stand for the names of the user and the client.
type Filters struct{ Allow, Deny, Pattern, Except []string }

// Empty reports that there is no rule.
func (f Filters) Empty() bool {
	return len(f.Allow)+len(f.Deny)+len(f.Pattern)+len(f.Except) == 0
}

func (f Filters) exceptsNothing() bool { return len(f.Except) > 0 && len(f.Pattern) == 0 }

func (f Filters) losesPattern(user string) bool {
	return len(f.For(user, "client").Pattern) < len(f.Pattern)
}

// VaryByClient reports whether For may depend on the client's name.
func (f Filters) VaryByClient() bool {
	return slices.ContainsFunc(slices.Concat(f.Pattern, f.Except), func(p string) bool { return strings.Contains(p, clientMark) })
}

// For puts the names into the patterns. A pattern that needs an empty name is left
// out, and so is one that a name would lead into other levels or under "$". A name
// with a wildcard gets no patterns at all, as in Mosquitto.
func (f Filters) For(user, client string) Filters {
	filled := Filters{Allow: f.Allow, Deny: f.Deny}
	if topic.HasWildcard(user) || topic.HasWildcard(client) {
		return filled
	}
	for _, pattern := range f.Pattern {
		filter, ok := fill(pattern, user, client)
		if ok && strings.Count(filter, "/") == strings.Count(pattern, "/") && (filter[0] != '$' || pattern[0] == '$') {
			filled.Pattern = append(filled.Pattern, filter)
		}
	}
	for _, pattern := range f.Except {
		if filter, ok := fill(pattern, user, client); ok {
			filled.Except = append(filled.Except, filter)
		}
	}
	return filled
}

// fill looks for no mark inside a name.
func fill(pattern, user, client string) (filter string, ok bool) {
	if user == "" && strings.Contains(pattern, userMark) || client == "" && strings.Contains(pattern, clientMark) {
		return "", false
	}
	parts := strings.Split(pattern, clientMark)
	for i, part := range parts {
		parts[i] = strings.ReplaceAll(part, userMark, user)
	}
	return strings.Join(parts, client), true
}
