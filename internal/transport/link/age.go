package link

import (
	"time"

	"github.com/pipit-iot/pipit/wire"
)

// A message carries its age only from a second up, so a fresh one costs nothing.
// An expiry can be shorter than that, so a packet that holds one says any lateness.
const (
	noticeableAge = time.Second

	lateRoom   = 8 // for a LATE record, which a resend may need
	latestLate = 1<<28 - 1
	ageRoom    = 10 // for an AGE record, or an EXPIRY
	oldestAge  = 1<<42 - 1
)

// appendLate begins any attempt but a packet's first.
func appendLate(buf []byte, late time.Duration, f *flight) []byte {
	r := wire.NumberRecord(wire.RecordLate, uint64(min(late.Milliseconds(), latestLate)))
	if f.attempt == f.copies {
		r.Flags = wire.FlagCopy
	} else if late < noticeableAge && !f.expires {
		return buf
	}
	return r.Append(buf)
}

func cutLate(records []byte) (late time.Duration, rest []byte) {
	var r wire.Record
	if rest, _ = r.Parse(records); r.Type != wire.RecordLate {
		return 0, records
	}
	return AgeOf(r), rest
}

// AgeOf reads an AGE or LATE record. One that is unreadable counts as very old.
func AgeOf(r wire.Record) time.Duration {
	milliseconds, err := r.Number()
	if err != nil {
		milliseconds = oldestAge
	}
	return time.Duration(min(milliseconds, oldestAge)) * time.Millisecond
}
