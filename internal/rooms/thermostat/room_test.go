package thermostat

import (
	"strings"
	"testing"
	"unicode"

	"github.com/pipit-iot/pipit/internal/topic"
)

func FuzzRoomTopic(f *testing.F) {
	for _, seed := range []string{"temperature/room1", "fault/séjour", "state/a/b", "done/", "command/#", "other/x"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, name string) {
		kind, room, ok := SplitTopic(name)
		if ok && (kind.Topic(room) != name || topic.CheckName(name) != nil || !topic.Match(kind.Filter(), name)) {
			t.Errorf("%q became %q and %q", name, kind, room)
		}
	})
}

func FuzzWords(f *testing.F) {
	for _, seed := range []string{"raise_temperature\n", " idle", "°F", "HEAT", "\x1b[2J"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, word string) {
		command, commandErr := ParseCommand([]byte(word))
		if command.State() != Idle && strings.TrimSpace(word) != string(command) {
			t.Errorf("%q would switch an actuator on", word)
		}
		_, stateErr := ParseState([]byte(word))
		_, unitErr := ParseUnit(word)
		_, modeErr := ParseMode(word)
		for _, err := range []error{commandErr, stateErr, unitErr, modeErr} {
			if err != nil && (len(err.Error()) > 600 || strings.ContainsFunc(err.Error(), unicode.IsControl)) {
				t.Errorf("the error is not short and printable: %q", err)
			}
		}
	})
}
