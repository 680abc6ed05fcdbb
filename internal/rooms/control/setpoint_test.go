package control

import (
	"testing"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

const (
	turnedOff = `{"low":25,"high":30,"mode":"off"}`
	offered   = `setpoint/a {"low":18,"high":21,"mode":"auto","from":"settings"}`
)

func TestRequestReachesEveryDashboardAndActsAtOnce(t *testing.T) {
	s := newScene(t, usual(), usual())
	s.read("20")
	s.expect(raise, raise)
	s.request(thermostat.Setpoint{Low: 25, High: 30, Mode: thermostat.Off})
	s.expect("setpoint/a "+turnedOff, rest, rest)
	s.start(usual())
	s.read("20")
	s.expect(rest, rest, rest)
}

func TestRequestThatIsNeverAnsweredIsWithdrawn(t *testing.T) {
	s := newScene(t, usual())
	s.read("20")
	wanted := thermostat.Setpoint{Low: 1, High: 2, Mode: thermostat.Heat}
	s.dashboards[0].Request(s.now, "a", wanted)
	if r := s.room(); r.Wanted() != wanted || r.Setpoint != thermostat.DefaultSetpoint() {
		t.Fatalf("%+v", r)
	}
	s.wait(confirmWithin)
	s.expectEvent("has not taken")
	if r := s.room(); r.Wanted() != thermostat.DefaultSetpoint() {
		t.Fatalf("%+v", r)
	}
}

func TestBadSetpointIsIgnoredAndAnEmptyOneClears(t *testing.T) {
	s := newScene(t, usual())
	s.retain("setpoint/a", turnedOff)
	s.retain("setpoint/a", `{"low":40,"high":30}`)
	s.read("20")
	s.expect(rest)
	s.expectEvent("setpoint ignored")
	s.retain("setpoint/a", "")
	s.expect(raise)
}

func TestBandFromSettingsIsSharedWithADashboardThatHasNone(t *testing.T) {
	s := newScene(t, withBand(18, 21))
	s.read("20")
	s.expect(offered, rest)
	s.start(usual())
	s.start(withBand(18, 21))
	s.read("20")
	s.expect(rest, rest, rest)
}

func TestNewSettingsReplaceOldOnesOnce(t *testing.T) {
	s := newScene(t, withBand(22, 24))
	s.read("20")
	s.forget()
	s.start(withBand(18, 21))
	s.read("20")
	s.expect(raise, offered, rest, rest)
	s.read("20")
	s.wait(10 * time.Second)
	s.expect(rest, rest, rest, rest)
}

func TestDashboardsThatStartTogetherWithDifferentBandsSettle(t *testing.T) {
	s := newScene(t, withBand(22, 24), withBand(18, 21))
	s.read("20")
	s.forget()
	s.read("20")
	s.wait(10 * time.Second)
	s.expect(rest, rest, rest, rest)
}

func TestSettingsNeverReplaceAPersonsChoice(t *testing.T) {
	s := newScene(t)
	s.retain("setpoint/a", turnedOff)
	s.start(withBand(18, 21))
	s.read("10")
	s.expect(rest)
	s.expectEvent("overrides the band in the settings")
}

func TestSetpointIsRestoredOnlyIfTheBrokerLostIt(t *testing.T) {
	s := newScene(t, usual())
	s.retain("setpoint/a", turnedOff)
	c := s.dashboards[0]

	c.Disconnected()
	clear(s.retained)
	s.connect(c)
	s.read("10")
	s.expect("setpoint/a "+turnedOff, rest)

	c.Disconnected()
	s.retained["setpoint/a"] = Message{Topic: "setpoint/a", Payload: []byte(`{"low":5,"high":6}`), Retained: true}
	s.connect(c)
	s.read("10")
	s.expect(lower, lower)
}

func TestJoiningDashboardLeavesARunningHeaterAlone(t *testing.T) {
	s := newScene(t, withHysteresis(1))
	s.retain("temperature/a", "24")
	s.retain("state/a", "heating")
	s.start(withHysteresis(1))
	s.wait(20 * time.Second)
	s.expect(raise, raise, raise)
	s.read("25.5")
	s.expect(raise, raise)
}

func TestSmallerHysteresisWins(t *testing.T) {
	s := newScene(t, withHysteresis(2), usual())
	s.read("24", "25.5")
	s.forget()
	s.read("25.5")
	s.expect(rest, rest)
}

func TestConfirmations(t *testing.T) {
	s := newScene(t, usual())
	done := func() { s.send("done/a", thermostat.Confirmation) }
	for i, step := range []struct {
		do   func()
		want Confirmation
	}{
		{func() { s.retain("state/a", "idle") }, NoCommand},
		{done, NoCommand},
		{func() { s.read("20") }, Awaited},
		{done, Awaited}, // an earlier command's, for the actuator is still idle
		{func() { s.retain("state/a", "heating") }, Confirmed},
		{func() { s.read("20") }, Awaited},
		{func() { s.send("done/a", "something else") }, Awaited},
		{func() { s.wait(3 * time.Second); s.read("20"); s.wait(2 * time.Second) }, Unconfirmed},
		{func() { s.read("20") }, Unconfirmed},
		{done, Confirmed},
		{func() { s.read("40"); s.retain("fault/a", "exit status 1") }, Failed},
		{func() { s.read("40"); s.wait(time.Minute) }, Failed},
		{func() { s.retain("fault/a", "") }, Awaited},
		{func() { s.retain("state/a", "cooling"); done() }, Confirmed},
	} {
		if step.do(); s.room().Confirmation != step.want {
			t.Fatalf("step %d: confirmation %d, want %d", i, s.room().Confirmation, step.want)
		}
	}
	s.expectEvent("actuator fault: exit status 1")
}
