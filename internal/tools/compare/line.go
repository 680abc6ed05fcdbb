package main

import (
	"errors"
	"fmt"
	"math"
	"strconv"
)

// figure is a measurement, or the reason why there is none.
type figure struct {
	value float64
	err   error
}

// target bounds a line's ratio, or Pipit's own figure where there is no ratio.
// The zero value is no target.
type target struct {
	bound float64
	upper bool
}

func atLeast(bound float64) target { return target{bound, false} }
func atMost(bound float64) target  { return target{bound, true} }

// line is one line of the table. A system that takes no part is nil.
type line struct {
	title                  string
	unit                   func(float64) string
	lowerWins              bool
	pipit, nats, mosquitto *figure
	base                   *figure // what Pipit's figure is divided by
	baseName               string
	target                 target
	note                   string
}

type result string

const (
	met      result = "met"
	missed   result = "missed"
	measured result = "measured"
	failed   result = "failed"
)

var systemNames = [...]string{"Pipit", "NATS", "Mosquitto"}

func (l line) figures() [len(systemNames)]*figure { return [...]*figure{l.pipit, l.nats, l.mosquitto} }

func (l line) against(name string, base *figure) line {
	l.baseName, l.base = name, base
	return l
}

// failure covers the peers too: beating one that broke proves nothing.
func (l line) failure() error {
	var all []error
	for i, f := range l.figures() {
		if f != nil && f.err != nil {
			all = append(all, fmt.Errorf("%s: %w", systemNames[i], f.err))
		}
	}
	switch {
	case len(all) > 0 || l.base == nil:
		return errors.Join(all...)
	case l.base.err != nil:
		return fmt.Errorf("%s: %w", l.baseName, l.base.err)
	case l.base.value <= 0:
		return fmt.Errorf("%s: too little to measure", l.baseName)
	}
	return nil
}

// score is what the target applies to.
func (l line) score() float64 {
	if l.base == nil {
		return l.pipit.value
	}
	return l.pipit.value / l.base.value
}

func (l line) result() result {
	switch {
	case l.failure() != nil:
		return failed
	case l.target == target{}:
		return measured
	case l.target.upper && l.score() <= l.target.bound, !l.target.upper && l.score() >= l.target.bound:
		return met
	}
	return missed
}

func (l line) show(f *figure) string {
	switch {
	case f == nil:
		return ""
	case f.err != nil:
		return string(failed)
	}
	return l.unit(f.value)
}

func (l line) showRatio() string {
	if l.base == nil || l.failure() != nil {
		return ""
	}
	return times(l.score()) + " " + l.baseName
}

func (l line) showTarget() string {
	unit := l.unit
	if l.base != nil {
		unit = times
	}
	switch {
	case l.target == target{}:
		return ""
	case l.target.upper:
		return "≤ " + unit(l.target.bound)
	}
	return "≥ " + unit(l.target.bound)
}

func perSecond(v float64) string      { return scaled(v, "/s", " k/s", " M/s") }
func bytesPerSecond(v float64) string { return byteSize(v) + "/s" }
func seconds(v float64) string        { return scaled(v*1e9, " ns", " µs", " ms", " s") }
func byteSize(v float64) string       { return scaled(v, " B", " kB", " MB") }
func percent(v float64) string        { return scaled(v*100, "%") }
func times(v float64) string          { return scaled(v, " ×") }

// scaled writes three significant digits, in units that are 1,000 apart.
func scaled(v float64, units ...string) string {
	for ; math.Abs(v) >= 999.5 && len(units) > 1; units = units[1:] {
		v /= 1000
	}
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(v, 'g', 3, 64), 64)
	return strconv.FormatFloat(rounded, 'f', -1, 64) + units[0]
}
