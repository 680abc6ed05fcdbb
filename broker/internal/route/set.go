package route

import "slices"

// Set is kept in order, which is how it is stored. An empty one takes only a
// pointer, since every session has one and few use it.
type Set[T uint16 | uint64] struct{ members *[]T }

// NewSet takes members that are in order.
func NewSet[T uint16 | uint64](members ...T) (s Set[T]) {
	if len(members) > 0 {
		s.members = &members
	}
	return s
}

// Members returns them in order.
func (s Set[T]) Members() []T {
	if s.members == nil {
		return nil
	}
	return *s.members
}

func (s Set[T]) has(member T) bool {
	_, found := slices.BinarySearch(s.Members(), member)
	return found
}

func (s *Set[T]) add(member T) {
	if s.members == nil {
		s.members = new([]T)
	}
	if i, found := slices.BinarySearch(*s.members, member); !found {
		*s.members = slices.Insert(*s.members, i, member)
	}
}

func (s Set[T]) remove(member T) {
	if i, found := slices.BinarySearch(s.Members(), member); found {
		*s.members = slices.Delete(*s.members, i, i+1)
	}
}

func (s Set[T]) removeThrough(member T) {
	for len(s.Members()) > 0 && s.Members()[0] <= member {
		*s.members = s.Members()[1:]
	}
}
