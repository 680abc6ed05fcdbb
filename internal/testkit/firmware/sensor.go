package firmware

import (
	"math"
	"time"
)

const (
	// reportTimer names the timer of a device's periodic report.
	reportTimer = "report"
	// chipCelsius is what a device says of its own chip.
	chipCelsius = 47.2
)

// A Sensor is one thermometer of a device. It starts at 21 °C.
type Sensor struct {
	*Device

	id        string
	celsius   float64
	threshold float64 // a change that is reported at once; 0 if none is
}

func (d *Device) addSensor(id string, threshold float64) *Sensor {
	s := &Sensor{Device: d, id: id, celsius: 21, threshold: threshold}
	d.Sensors = append(d.Sensors, s)
	return s
}

// Measure sets the temperature, and advances the device's clock until it reports.
// It returns how long that took. For Tasmota and ESPHome, NaN is a probe that has failed.
func (s *Sensor) Measure(celsius float64) (silence time.Duration) {
	s.do(func() {
		if report, running := s.timers[reportTimer]; running && s.threshold > 0 && math.Abs(celsius-s.celsius) >= s.threshold {
			s.after(reportTimer, 0, report.fire)
		}
		s.celsius, silence = celsius, s.left(reportTimer)
		s.advance(silence)
	})
	return silence
}

func fahrenheit(celsius float64) float64 { return celsius*1.8 + 32 }
