package bridge

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/pipit-iot/pipit/internal/topic"
)

// filters are what is copied from one broker, in the local broker's names. None covers another.
type filters []string

func newFilters(given []string) filters {
	all := slices.Compact(slices.Sorted(slices.Values(given)))
	return slices.DeleteFunc(slices.Clone(all), func(narrow string) bool {
		return slices.ContainsFunc(all, func(wide string) bool { return wide != narrow && covers(wide, narrow) })
	})
}

// covers reports that wide matches every topic that narrow does.
func covers(wide, narrow string) bool {
	if narrow[0] == '$' && wide[0] != '$' {
		return false
	}
	wides, narrows := strings.Split(wide, "/"), strings.Split(narrow, "/")
	for i, level := range wides {
		if level == "#" {
			return true
		}
		if i == len(narrows) || narrows[i] == "#" || level != "+" && level != narrows[i] {
			return false
		}
	}
	return len(wides) == len(narrows)
}

func (f filters) matching(name string) (count int) {
	for _, filter := range f {
		if topic.Match(filter, name) {
			count++
		}
	}
	return count
}

// subscriptions are the side's filters as its broker knows them.
func (s *side) subscriptions() (names []string) {
	for _, filter := range s.filters {
		names = append(names, s.prefix+filter)
	}
	return names
}

// filterList is what the bridge keeps retained on a broker, since no client can ask for the
// filters of its session, and the next run may have to remove some. It is empty for none.
func (s *side) filterList() []byte {
	if len(s.filters) == 0 {
		return nil
	}
	list, _ := json.Marshal(s.subscriptions()) // strings cannot fail
	return list
}

// noteFilterList takes the list of an earlier run.
func (s *side) noteFilterList(payload []byte) {
	var listed []string
	if json.Unmarshal(payload, &listed) != nil {
		return
	}
	wanted := s.subscriptions()
	s.removed = slices.DeleteFunc(listed, func(filter string) bool {
		return slices.Contains(wanted, filter) || topic.CheckFilter(filter) != nil || strings.ContainsFunc(filter, unfitForMQTT)
	})
	s.listDue = s.listDue || len(s.removed) > 0
}
