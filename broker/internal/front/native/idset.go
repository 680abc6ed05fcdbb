package native

// idSet is a set of topic ids. They are given out in order, so a word of bits
// usually serves many, and thousands of them stay in the processor's cache.
type idSet struct {
	words map[uint64]uint64
	size  int
}

func (s *idSet) has(id uint64) bool { return s.words[id/64]>>(id%64)&1 == 1 }

// add takes an id that is not in the set.
func (s *idSet) add(id uint64) {
	if s.words == nil {
		s.words = map[uint64]uint64{}
	}
	s.words[id/64] |= 1 << (id % 64)
	s.size++
}
