package view

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

// degrees writes an end of a band, with no more digits than it needs.
func (s *screen) degrees(celsius float64) string {
	return strconv.FormatFloat(math.Round(s.unit.FromCelsius(celsius)*10)/10, 'f', -1, 64)
}

func (s *screen) temperature(celsius float64) string {
	return fmt.Sprintf("%.1f °%s", s.unit.FromCelsius(celsius), s.unit)
}

func (s *screen) band(setpoint thermostat.Setpoint) string {
	dash := "–"
	if s.unit.FromCelsius(setpoint.Low) < 0 {
		dash = " to "
	}
	return s.degrees(setpoint.Low) + dash + s.degrees(setpoint.High)
}

// age writes a duration in at most four cells.
func age(d time.Duration) string {
	const day = 24 * time.Hour
	switch {
	case d < 100*time.Second:
		return fmt.Sprintf("%ds", max(d, 0)/time.Second)
	case d < 100*time.Minute:
		return fmt.Sprintf("%dm", d/time.Minute)
	case d < 2*day:
		return fmt.Sprintf("%dh", d/time.Hour)
	}
	return fmt.Sprintf("%dd", min(d/day, 999))
}

func milliseconds(d time.Duration) string {
	return fmt.Sprintf("%.1f ms", d.Seconds()*1000)
}

// count writes a number with its thousands set apart.
func count[N int | uint64](n N) string {
	digits := fmt.Sprint(n)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

func plural[N int | uint64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return count(n) + " " + noun + "s"
}

func size[N int | uint64](bytes N) string {
	switch {
	case bytes < 1e3:
		return fmt.Sprintf("%d B", bytes)
	case bytes < 1e6:
		return fmt.Sprintf("%.1f kB", float64(bytes)/1e3)
	case bytes < 1e9:
		return fmt.Sprintf("%.1f MB", float64(bytes)/1e6)
	}
	return fmt.Sprintf("%.1f GB", float64(bytes)/1e9)
}

func containsFold(s, part string) bool {
	return part == "" || strings.Contains(strings.ToLower(s), strings.ToLower(part))
}

// compareNames puts room2 before room10, and keeps a topic's children together.
func compareNames(a, b string) int {
	for a != "" && b != "" {
		i, j := leadingDigits(a), leadingDigits(b)
		var order int
		if i > 0 && j > 0 {
			order = cmp.Or(cmp.Compare(i, j), strings.Compare(a[:i], b[:j]))
		} else {
			i, j = 1, 1
			order = cmp.Compare(rank(a[0]), rank(b[0]))
		}
		if order != 0 {
			return order
		}
		a, b = a[i:], b[j:]
	}
	return cmp.Compare(len(a), len(b))
}

func rank(b byte) int {
	if b == '/' {
		return -1
	}
	return int(b)
}

func leadingDigits(s string) (n int) {
	for n < len(s) && '0' <= s[n] && s[n] <= '9' {
		n++
	}
	return n
}
