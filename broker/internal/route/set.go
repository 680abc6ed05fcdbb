package route

import "slices"

// Set is kept in order, which is how it is stored.
type Set[T uint16 | uint64] []T

func (s Set[T]) has(member T) bool {
	_, found := slices.BinarySearch(s, member)
	return found
}

func (s *Set[T]) add(member T) {
	if i, found := slices.BinarySearch(*s, member); !found {
		*s = slices.Insert(*s, i, member)
	}
}

func (s *Set[T]) remove(member T) {
	if i, found := slices.BinarySearch(*s, member); found {
		*s = slices.Delete(*s, i, i+1)
	}
}

func (s *Set[T]) removeThrough(member T) {
	for len(*s) > 0 && (*s)[0] <= member {
		*s = (*s)[1:]
	}
}
