package timers

// deadlines is a heap.Interface of timers, by when they are due.
type deadlines []*Timer

func (d deadlines) Len() int           { return len(d) }
func (d deadlines) Less(i, j int) bool { return d[i].due < d[j].due }

func (d deadlines) Swap(i, j int) {
	d[i], d[j] = d[j], d[i]
	d[i].place, d[j].place = int32(i+1), int32(j+1)
}

func (d *deadlines) Push(item any) {
	t := item.(*Timer)
	*d = append(*d, t)
	t.place = int32(len(*d))
}

func (d *deadlines) Pop() any {
	last := len(*d) - 1
	t := (*d)[last]
	(*d)[last], *d, t.place = nil, (*d)[:last], 0
	return t
}
