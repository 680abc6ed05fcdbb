package thermostat

import (
	"encoding/json"
	"fmt"
	"strings"
)

// A Mode says which way a room may be driven.
type Mode string

// The modes of a room.
const (
	Auto Mode = "auto" // heat below the band and cool above it
	Heat Mode = "heat" // heat below the band, never cool
	Cool Mode = "cool" // cool above the band, never heat
	Off  Mode = "off"  // do neither
)

// ParseMode reads a mode, in any case.
func ParseMode(s string) (Mode, error) {
	switch m := Mode(strings.ToLower(strings.TrimSpace(s))); m {
	case Auto, Heat, Cool, Off:
		return m, nil
	}
	return "", fmt.Errorf("unknown mode %s: use auto, heat, cool or off", quote(s))
}

// A Setpoint is a room's band, in degrees Celsius, and its mode.
type Setpoint struct {
	Low  float64 `json:"low"`
	High float64 `json:"high"`
	Mode Mode    `json:"mode"`
}

// DefaultSetpoint holds for a room until somebody sets another.
func DefaultSetpoint() Setpoint { return Setpoint{Low: 25, High: 30, Mode: Auto} }

// ParseSetpoint reads and checks the payload of a setpoint topic. Both ends of
// the band are required; a missing mode is Auto.
func ParseSetpoint(payload []byte) (Setpoint, error) {
	given := struct {
		Low, High *float64
		Mode      string
	}{Mode: string(Auto)}
	if json.Unmarshal(payload, &given) != nil || given.Low == nil || given.High == nil {
		return Setpoint{}, fmt.Errorf("setpoint %s is not JSON like %s", quote(string(payload)), DefaultSetpoint().Payload())
	}
	mode, err := ParseMode(given.Mode)
	if err != nil {
		return Setpoint{}, err
	}
	s := Setpoint{Low: *given.Low, High: *given.High, Mode: mode}
	if err := s.Check(); err != nil {
		return Setpoint{}, err
	}
	return s, nil
}

// Check reports why s cannot control a room.
func (s Setpoint) Check() error {
	switch {
	case !plausible(s.Low) || !plausible(s.High):
		return fmt.Errorf("band %g to %g: keep both ends within %d to %d °C", s.Low, s.High, MinCelsius, MaxCelsius)
	case s.Low > s.High:
		return fmt.Errorf("band %g to %g: low must not be above high", s.Low, s.High)
	}
	_, err := ParseMode(string(s.Mode))
	return err
}

// Payload returns s as it is published.
func (s Setpoint) Payload() []byte {
	return fmt.Appendf(nil, `{"low":%g,"high":%g,"mode":%q}`, s.Low, s.High, s.Mode)
}
