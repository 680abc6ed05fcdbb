package view

import (
	"slices"
	"strings"

	"github.com/pipit-iot/pipit/dashboard/internal/traffic"
)

// maxDepth bounds both the indent and the rows that one topic can cause. Deeper
// levels stay together in the last label.
const maxDepth = 6

// A node is one level of the topics' names. It may be a topic, a branch or both.
type node struct {
	path, label string
	depth       int
	topic       *traffic.Topic
	below       int // how many topics
}

// buildTree returns the nodes for topics, each followed by those below it.
func buildTree(topics []traffic.Topic) (nodes []node) {
	slices.SortFunc(topics, func(a, b traffic.Topic) int { return compareNames(a.Name, b.Name) })
	var open []int // the nodes on the path to the previous topic
	for i := range topics {
		name, end := topics[i].Name, -1
		for depth, label := range strings.SplitN(name, "/", maxDepth) {
			end += 1 + len(label)
			if depth >= len(open) || nodes[open[depth]].label != label {
				open = append(open[:depth], len(nodes))
				nodes = append(nodes, node{path: name[:end], label: label, depth: depth})
			}
			if n := &nodes[open[depth]]; end == len(name) {
				n.topic = &topics[i]
			} else {
				n.below++
			}
		}
	}
	return nodes
}

// fold leaves out what is below the folded paths.
func fold(nodes []node, folded map[string]bool) (shown []node) {
	hideBelow := maxDepth
	for _, n := range nodes {
		if n.depth > hideBelow {
			continue
		}
		shown, hideBelow = append(shown, n), maxDepth
		if folded[n.path] {
			hideBelow = n.depth
		}
	}
	return shown
}
