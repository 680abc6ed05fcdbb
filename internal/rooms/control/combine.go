package control

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// A Combine says how the readings of several sensors become a room's. The zero one is Mean.
type Combine string

// The ways to combine.
const (
	Mean Combine = "mean"
	Min  Combine = "min"
	Max  Combine = "max"
)

// ParseCombine reads a Combine, in any case.
func ParseCombine(s string) (Combine, error) {
	switch strings.ToLower(strings.TrimSpace(s)) {
	case "", "mean":
		return Mean, nil
	case "min", "minimum":
		return Min, nil
	case "max", "maximum":
		return Max, nil
	}
	return "", fmt.Errorf("combine %q: use mean, min or max", s)
}

func (c Combine) of(values []float64) float64 {
	switch {
	case c == Min || len(values) == 1:
		return slices.Min(values)
	case c == Max:
		return slices.Max(values)
	}
	var sum float64
	for _, v := range values {
		sum += v
	}
	return rounded(sum / float64(len(values)))
}

// rounded keeps 20.3 - 0.3 from falling on the wrong side of a band.
func rounded(celsius float64) float64 { return math.Round(celsius*1000) / 1000 }

// combine works out the room's reading from those of its sensors that are fresh.
// With none, it is the one that says most about why.
func (r *room) combine() {
	fresh := make([]float64, 0, 8)
	lead := r.sensors[0]
	for _, s := range r.sensors {
		if s.Condition == Fresh {
			fresh = append(fresh, s.Celsius)
		}
		if s.rank() > lead.rank() || s.rank() == lead.rank() && s.ReadAt.After(lead.ReadAt) {
			lead = s
		}
	}
	if r.Reading = lead.Reading; len(fresh) > 0 {
		r.Celsius = r.settings.Combine.of(fresh)
	}
}

// rank puts Old next to Fresh, as another dashboard may be acting on such a reading.
func (s *sensor) rank() int { return slices.Index([]Condition{Old, Fresh}, s.Condition) }
