package thermostat

import (
	"fmt"
	"math"
	"strings"
)

// A Unit is a scale of temperature. The zero Unit is one that nobody has
// stated, and counts as Celsius.
type Unit string

// The units that readings come in.
const (
	Celsius      Unit = "C"
	Fahrenheit   Unit = "F"
	Kelvin       Unit = "K"
	Millicelsius Unit = "mC"
)

// ParseUnit reads the usual spellings of a unit, such as C, °F, ℃, Cel or kelvin.
// An empty text is the zero Unit.
func ParseUnit(s string) (Unit, error) {
	switch unitDecoration.Replace(strings.ToLower(strings.TrimSpace(s))) {
	case "":
		return "", nil
	case "c", "℃", "cel", "celsius":
		return Celsius, nil
	case "f", "℉", "fahrenheit":
		return Fahrenheit, nil
	case "k", "kelvin":
		return Kelvin, nil
	case "mc", "millicelsius":
		return Millicelsius, nil
	}
	return "", fmt.Errorf("unknown unit %s: use C, F, K or mC", quote(s))
}

var unitDecoration = strings.NewReplacer("°", "", "º", "", "degrees", "", "deg", "", " ", "")

// ToCelsius converts a value in u. The result of a conversion is rounded, so
// that 77 °F is exactly 25 °C and falls on the right side of a band.
func (u Unit) ToCelsius(value float64) float64 {
	switch u {
	case Fahrenheit:
		return hundredths((value - 32) * 5 / 9)
	case Kelvin:
		return hundredths(value - 273.15)
	case Millicelsius:
		return value / 1000
	default:
		return value
	}
}

// FromCelsius converts degrees Celsius to u.
func (u Unit) FromCelsius(celsius float64) float64 {
	switch u {
	case Fahrenheit:
		return hundredths(celsius*9/5 + 32)
	case Kelvin:
		return hundredths(celsius + 273.15)
	case Millicelsius:
		return math.Round(celsius * 1000)
	default:
		return celsius
	}
}

func hundredths(value float64) float64 { return math.Round(value*100) / 100 }
