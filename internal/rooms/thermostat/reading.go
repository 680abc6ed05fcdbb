package thermostat

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
)

// Readings outside this range come from a missing or broken probe.
const (
	MinCelsius = -60
	MaxCelsius = 125
)

// MaxReadingBytes is the size of the largest payload that is taken for a reading.
const MaxReadingBytes = 64 << 10

// ErrOtherDevice says that a payload does not satisfy Format.Match. It is no
// fault: the payload is somebody else's, and the room should ignore it.
var ErrOtherDevice = errors.New("the payload is from another device")

// A Format says how to find the temperature in a payload. The zero Format
// understands plain numbers, the JSON of the common device families, and SenML.
type Format struct {
	// Field is a JSON path such as "AM2301.Temperature", its tail, or a SenML name.
	Field string
	// Unit, in any spelling that ParseUnit takes, holds where the payload states none.
	Unit Unit
	// Match picks one device on a shared topic: "id=77", or "model=Nexus-TH,id=77".
	Match string
}

// Check reports a setting in f that cannot be understood.
func (f Format) Check() error {
	if _, err := ParseUnit(string(f.Unit)); err != nil {
		return err
	}
	_, err := parseMatch(f.Match)
	return err
}

// Parse returns the degrees Celsius in payload. Every error but ErrOtherDevice
// is a fault, with a short and printable text.
func (f Format) Parse(payload []byte) (float64, error) {
	fallback, err := ParseUnit(string(f.Unit))
	if err != nil {
		return 0, err
	}
	found, err := f.find(payload)
	if err != nil {
		return 0, err
	}
	return found.celsius(fallback)
}

func (f Format) find(payload []byte) (field, error) {
	conditions, err := parseMatch(f.Match)
	if err != nil {
		return field{}, err
	}
	fields, err := parseFields(payload)
	switch {
	case !fields.satisfy(conditions):
		return field{}, ErrOtherDevice
	case err != nil:
		return field{}, err
	case len(fields) == 1 && fields[0].path == "":
		return fields[0], nil
	case f.Field != "":
		return fields.named(f.Field)
	}
	return fields.temperature()
}

var numberAndUnit = regexp.MustCompile(`^([-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?)[\s\p{Zs}]*(.*)$`)

// celsius reads the field's value. A unit written after the number beats the
// field's own, which beats fallback.
func (f field) celsius(fallback Unit) (float64, error) {
	text := strings.TrimSpace(f.value)
	if text == "" {
		return 0, errors.New("the reading is empty")
	}
	parts := numberAndUnit.FindStringSubmatch(strings.Replace(text, "−", "-", 1))
	if parts == nil {
		return 0, fmt.Errorf("%s is not a temperature", quote(text))
	}
	value, numberErr := strconv.ParseFloat(strings.Replace(parts[1], ",", ".", 1), 64)
	unit, unitErr := ParseUnit(parts[2])
	if numberErr != nil || unitErr != nil {
		return 0, fmt.Errorf("%s is not a temperature", quote(text))
	}
	celsius := cmp.Or(unit, f.unit, fallback).ToCelsius(value)
	if !plausible(celsius) {
		return 0, fmt.Errorf("%g °C is outside %d to %d: check the probe and the unit", celsius, MinCelsius, MaxCelsius)
	}
	return celsius, nil
}

func plausible(celsius float64) bool { return celsius >= MinCelsius && celsius <= MaxCelsius }

// A DS18B20 reports powerOnCelsius until its first measurement is done.
const (
	powerOnCelsius = 85
	powerOnReach   = 5 // how near the previous reading must be for 85 to be real
)

// A Probe reads the successive payloads of one sensor. It adds to Format.Parse
// the one check that needs a memory. The zero Probe is ready to use.
type Probe struct {
	Format Format
	last   float64 // the last good reading
}

// Read is Format.Parse, except that exactly 85 °C is a fault unless the last
// good reading was near it.
func (p *Probe) Read(payload []byte) (float64, error) {
	celsius, err := p.Format.Parse(payload)
	if err != nil {
		return 0, err
	}
	if celsius == powerOnCelsius && math.Abs(p.last-powerOnCelsius) > powerOnReach {
		return 0, errors.New("85 °C out of the blue is a DS18B20's power-on value: check its supply")
	}
	p.last = celsius
	return celsius, nil
}
