package config

import "testing"

func TestSize(t *testing.T) {
	for written, want := range map[string]Size{"0": 0, "1200": 1200, "64kB": 64000, " 8 MiB ": 8 << 20, "1.5k": 1536, "2GB": 2e9} {
		var got Size
		if err := got.UnmarshalText([]byte(written)); err != nil || got != want {
			t.Errorf("%q: got %d, %v; want %d", written, got, err, want)
		}
	}
	for _, written := range []string{"", "MiB", "-1", "1,5k", "8 bits", "nan B", "inf B", "9999999TiB"} {
		var got Size
		if got.UnmarshalText([]byte(written)) == nil {
			t.Errorf("%q was read as %d", written, got)
		}
	}
	for size, want := range map[Size]string{0: "0B", 1200: "1200B", 1536 << 10: "1536KiB", 8 << 20: "8MiB"} {
		if size.String() != want {
			t.Errorf("%d is written %s, want %s", size, size, want)
		}
	}
}

func FuzzSize(f *testing.F) {
	f.Add("8MiB")
	f.Add("1e3 kb")
	f.Fuzz(func(t *testing.T, written string) {
		var size, again Size
		if size.UnmarshalText([]byte(written)) != nil {
			return
		}
		if err := again.UnmarshalText([]byte(size.String())); err != nil || again != size {
			t.Errorf("%q is %d, which reads back as %d, %v", written, size, again, err)
		}
	})
}
