package stream

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

func TestBuffersThatSharePoolsKeepTheirOwnBytes(t *testing.T) {
	source := rand.NewChaCha8([32]byte{1})
	random := rand.New(source)
	noise := make([]byte, 2<<20)
	_, _ = source.Read(noise)
	var buffers [3]buffer
	var models [3][]byte
	for step := range 2000 {
		i, size := random.IntN(len(buffers)), random.IntN(1<<random.IntN(21))
		b := &buffers[i]
		if random.IntN(3) == 0 {
			data := noise[random.IntN(1<<20):][:size]
			b.append(data)
			models[i] = append(models[i], data...)
		} else {
			size = min(size, b.len())
			b.discard(size)
			models[i] = models[i][size:]
		}
		if !bytes.Equal(b.bytes(), models[i]) || b.len() == 0 && cap(b.data) > 0 {
			t.Fatalf("step %d: it has %d bytes in %d, want %d", step, b.len(), cap(b.data), len(models[i]))
		}
	}
}
