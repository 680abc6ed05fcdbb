package ring

import (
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
			} else if len(model) > 0 {
				if got := r.Pop(); got != model[0] {
					t.Fatalf("popped %d, want %d", got, model[0])
				}
				model = model[1:]
			}
			r.Shrink()
			if r.Len() != len(model) || len(model) > 0 && *r.At(len(model) - 1) != model[len(model)-1] {
				t.Fatalf("the ring differs from %v", model)
			}
		}
	})
}
