package thermostat

import (
	"cmp"
	"errors"
	"fmt"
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

// AgeProperty is the user property in which a bridge gives the seconds of an age that MQTT cannot carry.
const AgeProperty = "age"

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
	// Probe picks one of a device's probes by the Id beside its temperature.
	Probe string
}

// Check reports a setting in f that cannot be understood.
func (f Format) Check() error {
	if _, err := ParseUnit(string(f.Unit)); err != nil {
		return err
	}
	_, err := parseMatch(f.Match)
	return err
}

// Parse returns the degrees Celsius in a payload that is meant as a reading, as all on
// temperature/<room> are. Every error but ErrOtherDevice is a fault, with a short and
// printable text.
func (f Format) Parse(payload []byte) (float64, error) {
	fields, err := f.fields(payload)
	if err != nil {
		return 0, err
	}
	found, err := f.pick(fields)
	if err != nil {
		return 0, err
	}
	return f.celsius(found, "")
}

func (f Format) fields(payload []byte) (fields, error) {
	conditions, err := parseMatch(f.Match)
	if err != nil {
		return nil, err
	}
	fields, err := parseFields(payload)
	if !fields.satisfy(conditions) {
		return nil, ErrOtherDevice
	}
	return fields, err
}

func (f Format) pick(fields fields) (_ field, err error) {
	if f.Probe != "" {
		if fields, err = fields.ofProbe(f.Probe); err != nil {
			return field{}, err
		}
	}
	switch {
	case len(fields) == 1 && fields[0].path == "":
		return fields[0], nil
	case f.Field != "":
		return fields.named(f.Field)
	}
	return fields.temperature()
}

func (f Format) celsius(found field, topicUnit Unit) (float64, error) {
	unit, err := ParseUnit(string(f.Unit))
	if err != nil {
		return 0, err
	}
	return found.celsius(cmp.Or(unit, topicUnit))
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
