package local

import (
	"iter"
	"sort"

	"github.com/pipit-iot/pipit/broker/internal/keep/codec"
)

// index lists the entries that one session is owed, so that reading its backlog
// costs nothing for those of others. When memory is short it stops growing, and the
// rest is found later by a scan of the log.
type index struct {
	runs    []run
	through uint64 // the last entry that the runs account for
	last    uint64 // the last entry that is owed
}

// run is consecutive entries with the same flags: 48 bits for the last one's
// number, 12 for how many come before it, and 4 for the flags.
type run uint64

const (
	runSize    = 8
	longestRun = 1 << (16 - codec.FlagBits)
)

func (r run) last() uint64       { return uint64(r >> 16) }
func (r run) length() uint64     { return uint64(uint16(r)>>codec.FlagBits) + 1 }
func (r run) flags() codec.Flags { return codec.Flags(r & (1<<codec.FlagBits - 1)) }

func (x *index) complete() bool { return x.through == x.last }

// add notes the newest entry, and returns how many runs that made.
func (x *index) add(seq uint64, flags codec.Flags, mayGrow bool) (grown int64) {
	if x.complete() && (mayGrow || len(x.runs) == 0 || x.extends(seq, flags)) {
		grown = x.list(seq, flags)
	}
	x.last = seq
	return grown
}

func (x *index) extends(seq uint64, flags codec.Flags) bool {
	if len(x.runs) == 0 {
		return false
	}
	r := x.runs[len(x.runs)-1]
	return r.last()+1 == seq && r.flags() == flags && r.length() < longestRun
}

// list adds the first entry after x.through that is owed.
func (x *index) list(seq uint64, flags codec.Flags) (grown int64) {
	if x.through = seq; x.extends(seq, flags) {
		x.runs[len(x.runs)-1] += 1<<16 + 1<<codec.FlagBits
		return 0
	}
	x.runs = append(x.runs, run(seq<<16)|run(flags))
	return 1
}

// trim forgets the runs that end at or before seq, and returns how many.
func (x *index) trim(seq uint64) (trimmed int64) {
	for ; len(x.runs) > 0 && x.runs[0].last() <= seq; x.runs = x.runs[1:] {
		trimmed++
	}
	if len(x.runs) == 0 {
		x.runs = nil
	}
	return trimmed
}

// after yields the listed entries that follow seq.
func (x *index) after(seq uint64) iter.Seq2[uint64, codec.Flags] {
	return func(yield func(uint64, codec.Flags) bool) {
		first := sort.Search(len(x.runs), func(i int) bool { return x.runs[i].last() > seq })
		for _, r := range x.runs[first:] {
			for next := max(r.last()-r.length(), seq) + 1; next <= r.last(); next++ {
				if !yield(next, r.flags()) {
					return
				}
			}
		}
	}
}
