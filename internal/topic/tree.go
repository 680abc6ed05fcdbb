package topic

import (
	"iter"
	"strings"
)

// Tree holds a value for each of a set of topic names or filters, with one node
// for each level. The zero value is empty.
type Tree[T any] struct {
	children map[string]*Tree[T]
	value    T
	set      bool
}

// Get returns the value at path, or the zero value.
func (t *Tree[T]) Get(path string) (value T) {
	for level := range strings.SplitSeq(path, "/") {
		if t = t.children[level]; t == nil {
			return value
		}
	}
	return t.value
}

// Put sets the value at path.
func (t *Tree[T]) Put(path string, value T) {
	for level := range strings.SplitSeq(path, "/") {
		child := t.children[level]
		if child == nil {
			if t.children == nil {
				t.children = map[string]*Tree[T]{}
			}
			child = &Tree[T]{}
			t.children[strings.Clone(level)] = child
		}
		t = child
	}
	t.value, t.set = value, true
}

// Delete removes the value at path, and the nodes that only led to it.
func (t *Tree[T]) Delete(path string) {
	level, rest, more := strings.Cut(path, "/")
	child := t.children[level]
	switch {
	case child == nil:
		return
	case more:
		child.Delete(rest)
	default:
		*child = Tree[T]{children: child.children}
	}
	if !child.set && len(child.children) == 0 {
		delete(t.children, level)
	}
}

// Match visits the values of the filters that match name.
func (t *Tree[T]) Match(name string, visit func(T)) {
	t.match(name, !strings.HasPrefix(name, "$"), visit)
}

func (t *Tree[T]) match(name string, wildcards bool, visit func(T)) {
	level, rest, more := strings.Cut(name, "/")
	next := [2]*Tree[T]{t.children[level]}
	if wildcards {
		t.children["#"].visit(visit)
		next[1] = t.children["+"]
	}
	for _, child := range next {
		switch {
		case child == nil:
		case more:
			child.match(rest, true, visit)
		default:
			child.visit(visit)
			child.children["#"].visit(visit)
		}
	}
}

func (t *Tree[T]) visit(visit func(T)) {
	if t != nil && t.set {
		visit(t.value)
	}
}

// Select yields the values of the names that filter matches, in no order. It also
// yields the zero value for each other node that it passes, so that a caller can
// pause a search that finds little. The tree may change between two values, as a
// map may.
func (t *Tree[T]) Select(filter string) iter.Seq[T] {
	return func(yield func(T) bool) { t.search(filter, true, yield) }
}

func (t *Tree[T]) search(filter string, top bool, yield func(T) bool) bool {
	var value T
	level, rest, more := strings.Cut(filter, "/")
	if level == "#" {
		value, rest, more = t.value, "#", true
	}
	if !yield(value) {
		return false
	}
	descend := func(child *Tree[T]) bool {
		if more {
			return child.search(rest, false, yield)
		}
		return yield(child.value)
	}
	if level != "#" && level != "+" {
		child := t.children[level]
		return child == nil || descend(child)
	}
	for name, child := range t.children {
		if (!top || !strings.HasPrefix(name, "$")) && !descend(child) {
			return false
		}
	}
	return true
}
