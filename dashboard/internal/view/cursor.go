package view

import "slices"

// A cursor is the selection in a list whose rows come and go. Once the user has
// acted, it stays with the row's name, so that a key never lands on a newcomer.
type cursor struct {
	names  []string
	index  int
	pinned bool
	top    int // the first row in sight
	page   int // how many are in sight
}

// follow takes the list's new rows.
func (c *cursor) follow(names []string) {
	if c.pinned && c.index < len(c.names) {
		if i := slices.Index(names, c.names[c.index]); i >= 0 {
			c.index = i
		}
	}
	c.names = names
	c.index = max(min(c.index, len(names)-1), 0)
}

func (c *cursor) move(rows int) {
	c.index, c.pinned = max(min(c.index+rows, len(c.names)-1), 0), true
}

func (c *cursor) bindings() []binding {
	if len(c.names) < 2 {
		return nil
	}
	return movementBindings("select", max(c.page, 1), c.move)
}

// draw returns the rows in sight, scrolled to the selection and with it marked.
func (c *cursor) draw(width, height int, row func(i int) line) (lines []line) {
	c.page = height
	c.top = max(min(c.top, c.index, len(c.names)-height), c.index-height+1, 0)
	for i := c.top; i < min(c.top+height, len(c.names)); i++ {
		if i == c.index {
			lines = append(lines, join(glyphs(accent|bold, "▸ "), row(i)).left(width).with(shaded))
		} else {
			lines = append(lines, join(space(cursorWidth), row(i)))
		}
	}
	return lines
}

const cursorWidth = 2
