package thermostat

import (
	"math"
	"strings"
	"testing"
)

func TestRule(t *testing.T) {
	symbols := map[Command]string{Raise: "+", Lower: "-", Continue: "."}
	for _, c := range []struct {
		rule     Rule
		readings []float64
		want     string
	}{
		{Rule{Setpoint{25, 30, Auto}, 0}, []float64{24.99, 25, 27, 30.01, 30, math.NaN(), -127}, "+..-..."},
		{Rule{Setpoint{25, 30, Heat}, 0}, []float64{24, 27, 31}, "+.."},
		{Rule{Setpoint{25, 30, Cool}, 0}, []float64{24, 27, 31}, "..-"},
		{Rule{Setpoint{25, 30, Off}, 1}, []float64{24, 27, 31}, "..."},
		{Rule{Setpoint{25, 30, Auto}, 1}, []float64{25.5, 24, 25.5, 26, 25.5, 31, 29.5, 29}, ".++..--."},
		{Rule{Setpoint{20, 30, Auto}, 0.2}, []float64{19, 20.1, 20.2}, "++."},
		{Rule{Setpoint{21, 21, Heat}, 1}, []float64{20, 21.5, 22}, "++."},
		{Rule{Setpoint{21, 22, Auto}, 5}, []float64{20, 22, 22.5}, "++-"},
	} {
		got, previous := "", Continue
		for _, celsius := range c.readings {
			previous = c.rule.Decide(celsius, true, previous)
			got += symbols[previous]
			if unusable := c.rule.Decide(celsius, false, previous); unusable != Continue {
				t.Errorf("%+v answers an unusable %v with %s", c.rule, celsius, unusable)
			}
		}
		if got != c.want {
			t.Errorf("%+v on %v: got %s, want %s", c.rule, c.readings, got, c.want)
		}
	}
}

func TestSetpoint(t *testing.T) {
	if got := string(DefaultSetpoint().Payload()); got != `{"low":25,"high":30,"mode":"auto"}` {
		t.Errorf("the default is %s", got)
	}
	if got, err := ParseSetpoint([]byte(`{"low":19.5,"high":22}`)); err != nil || got != (Setpoint{19.5, 22, Auto}) {
		t.Errorf("with no mode: got %v, %v", got, err)
	}
	for _, bad := range []string{
		``, `null`, `{"high":30}`, `{"low":null,"high":30}`, `{"low":31,"high":30}`,
		`{"low":25,"high":300}`, `{"low":25,"high":30,"mode":"eco"}`,
	} {
		if got, err := ParseSetpoint([]byte(bad)); err == nil {
			t.Errorf("%s reads as %v", bad, got)
		}
	}
}

func FuzzSetpoint(f *testing.F) {
	f.Add([]byte(`{"low":-1e-7,"high":30,"mode":"Heat"}`))
	f.Fuzz(func(t *testing.T, payload []byte) {
		first, err := ParseSetpoint(payload)
		if err != nil {
			return
		}
		if again, err := ParseSetpoint(first.Payload()); err != nil || again != first {
			t.Errorf("%v came back as %v, %v", first, again, err)
		}
	})
}

func TestRoomTopics(t *testing.T) {
	if kind, room, ok := SplitTopic(States.Topic("Küche 2")); !ok || kind != States || room != "Küche 2" {
		t.Errorf("got %q, %q, %v", kind, room, ok)
	}
	if _, _, ok := SplitTopic("co2/room1"); ok {
		t.Error("co2/room1 passes for a room's topic")
	}
	for _, name := range []string{"", "a/b", "+", "#", "a\n", "\xff", strings.Repeat("x", 129)} {
		if _, _, ok := SplitTopic(Commands.Topic(name)); ok || CheckRoom(name) == nil {
			t.Errorf("%q passes for a room", name)
		}
	}
}
