package traffic

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestQuietestTopicMakesWay(t *testing.T) {
	var table Table
	for i := range 3 * MaxTopics {
		table.Record(fmt.Sprint("once/", i), nil, time.Time{}, false)
		table.Record("busy", fmt.Append(nil, i), time.Time{}, false)
	}
	topics := table.Topics()
	busy := topics[0]
	if len(topics) != MaxTopics || table.Forgotten != 2*MaxTopics+1 || busy.Count != 3*MaxTopics {
		t.Errorf("%d topics, %d forgotten, %d messages on %s", len(topics), table.Forgotten, busy.Count, busy.Name)
	}
	if len(busy.History) != historyLength || busy.History[historyLength-1].Value != 3*MaxTopics-1 {
		t.Errorf("history: %v", busy.History)
	}
}

func TestLargePayloadKeepsItsStartAndSize(t *testing.T) {
	var table Table
	for range 2 { // as two subscriptions would bring it
		table.Record("big", []byte(strings.Repeat("x", 68_000)), time.Time{}, true)
	}
	if got := table.Topics()[0]; len(got.Payload) != MaxPayloadBytes || got.Size != 68_000 || got.Count != 1 {
		t.Errorf("kept %d of %d bytes, %d times", len(got.Payload), got.Size, got.Count)
	}
}

func TestOnlyFiniteNumbersAreCharted(t *testing.T) {
	var table Table
	for _, payload := range []string{"nan", "inf", "1e99", "", "on", " 612\n"} {
		table.Record("co2", []byte(payload), time.Time{}, false)
	}
	if history := table.Topics()[0].History; len(history) != 1 || history[0].Value != 612 {
		t.Errorf("history: %v", history)
	}
}
