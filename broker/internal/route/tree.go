package route

import "strings"

// tree holds a value for each of a set of topic names or filters, one node for
// each level.
type tree[T any] struct {
	children map[string]*tree[T]
	value    T
	set      bool
}

// nodeCost is about what one level of a path costs in memory.
const nodeCost = 256

func pathCost(path string) int64 { return int64(len(path) + nodeCost*(1+strings.Count(path, "/"))) }

// get returns the value at path, or the zero value.
func (t *tree[T]) get(path string) (value T) {
	for level := range strings.SplitSeq(path, "/") {
		if t = t.children[level]; t == nil {
			return value
		}
	}
	return t.value
}

func (t *tree[T]) put(path string, value T) {
	for level := range strings.SplitSeq(path, "/") {
		child := t.children[level]
		if child == nil {
			if t.children == nil {
				t.children = map[string]*tree[T]{}
			}
			child = &tree[T]{}
			t.children[strings.Clone(level)] = child
		}
		t = child
	}
	t.value, t.set = value, true
}

// remove deletes the value at path, and the nodes that only led to it.
func (t *tree[T]) remove(path string) {
	level, rest, more := strings.Cut(path, "/")
	child := t.children[level]
	switch {
	case child == nil:
		return
	case more:
		child.remove(rest)
	default:
		*child = tree[T]{children: child.children}
	}
	if !child.set && len(child.children) == 0 {
		delete(t.children, level)
	}
}

// matching visits the values of the filters that match name.
func (t *tree[T]) matching(name string, visit func(T)) {
	t.matchLevel(name, !strings.HasPrefix(name, "$"), visit)
}

func (t *tree[T]) matchLevel(name string, wildcards bool, visit func(T)) {
	level, rest, more := strings.Cut(name, "/")
	next := [2]*tree[T]{t.children[level]}
	if wildcards {
		t.children["#"].visit(visit)
		next[1] = t.children["+"]
	}
	for _, child := range next {
		switch {
		case child == nil:
		case more:
			child.matchLevel(rest, true, visit)
		default:
			child.visit(visit)
			child.children["#"].visit(visit)
		}
	}
}

// selected visits the values of the names that filter matches, in no order.
func (t *tree[T]) selected(filter string, visit func(T)) { t.selectLevel(filter, true, visit) }

func (t *tree[T]) selectLevel(filter string, top bool, visit func(T)) {
	level, rest, more := strings.Cut(filter, "/")
	descend := func(child *tree[T]) {
		switch {
		case level == "#":
			child.selectLevel("#", false, visit)
		case more:
			child.selectLevel(rest, false, visit)
		default:
			child.visit(visit)
		}
	}
	if level != "#" && level != "+" {
		if child := t.children[level]; child != nil {
			descend(child)
		}
		return
	}
	if level == "#" {
		t.visit(visit)
	}
	for name, child := range t.children {
		if !top || !strings.HasPrefix(name, "$") {
			descend(child)
		}
	}
}

func (t *tree[T]) visit(visit func(T)) {
	if t != nil && t.set {
		visit(t.value)
	}
}
