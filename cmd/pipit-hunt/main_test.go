package main

import (
	"regexp"
	"strings"
	"testing"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/internal/testkit/roletest"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

func TestWrongUsage(t *testing.T) {
	t.Setenv("PIPIT_BROKER", testbroker.Start(t, broker.Config{}).Addr)
	roletest.ExpectWrongUsage(t, command, map[string]string{
		"--size 27":                "want 2 to 26",
		"world --size 1":           "want 2 to 26",
		"play --silence 0":         "above zero",
		"play --cheat":             "cheat",
		"status --broker ftp://x":  "use pipit://",
		"world --broker mhp://lab": "mhp://host:port",
	})
}

// The cheat's path of one game wins another with the same seed, in its second round.
func TestAloneItIsAWholeSeededGame(t *testing.T) {
	play := func(input string) string {
		code, stdout, stderr := roletest.Program(t, command(), input, strings.Fields("--size 5 --seed 9 --cheat --silence 500ms")...)
		if code != 0 {
			t.Fatalf("exit %d: %s", code, stderr)
		}
		return stdout
	}
	screen := play("A1\n")
	second := regexp.MustCompile(`round 2: the monster is on (\w+)`).FindStringSubmatch(screen)
	if second == nil {
		t.Fatalf("there is no second round in\n%s", screen)
	}
	screen = play("A1\n" + second[1] + "\n")
	if strings.Count(screen, "Whoops, you missed!") != 1 || !strings.Contains(screen, `/!\ YOU GOT IT /!\`) {
		t.Errorf("the game went\n%s", screen)
	}
}
