package ring

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestRingBehavesLikeASlice(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var r Ring[int]
		var model []int
		for step, push := range rapid.SliceOfN(rapid.Bool(), 0, 500).Draw(t, "pushes") {
			if push {
				r.Push(step)
				model = append(model, step)
			} else if count := min(step%4, len(model)); step%3 == 0 {
				r.Drop(count)
				model = model[count:]
			} else if len(model) > 0 {
				if got := r.Pop(); got != model[0] {
					t.Fatalf("popped %d, want %d", got, model[0])
				}
				model = model[1:]
			}
			r.Shrink()
			all := make([]int, len(model)+1)
			if r.Len() != len(model) || !slices.Equal(all[:r.Copy(all)], model) {
				t.Fatalf("the ring differs from %v", model)
			}
		}
	})
}
