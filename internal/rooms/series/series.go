// Package series owns the bounded run of values behind a chart. It knows
// neither what they measure nor how they are drawn.
package series

import "time"

// A Sample is a value at a time.
type Sample struct {
	At       time.Time
	Value    float32
	AfterGap bool // nothing is known between the previous sample and this one
}

// A Series is samples in order of time. Add never writes to a sample that is
// already there, so another goroutine may read a copy of the slice.
type Series []Sample

// Add returns s with one more sample, keeping at most limit. A sample dated
// before its predecessor, as ages are only so exact, takes the predecessor's time.
func (s Series) Add(sample Sample, limit int) Series {
	if n := len(s); n > 0 && sample.At.Before(s[n-1].At) {
		sample.At = s[n-1].At
	}
	if len(s) >= limit {
		s = s[len(s)-limit+1:]
	}
	return append(s, sample)
}

// Range returns the least and the greatest value of a series that is not empty.
func (s Series) Range() (least, greatest float64) {
	least, greatest = float64(s[0].Value), float64(s[0].Value)
	for _, sample := range s[1:] {
		least, greatest = min(least, float64(sample.Value)), max(greatest, float64(sample.Value))
	}
	return least, greatest
}
