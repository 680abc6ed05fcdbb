package tagline

import (
	"errors"
	"slices"
	"strings"
	"testing"
)

// lines cuts a stream that arrives in the given pieces.
func lines(pieces ...string) (found []string, err error) {
	var pending []byte
	for _, piece := range pieces {
		pending = append(pending, piece...)
		for {
			line, size, err := Cut(pending)
			if err != nil {
				return found, err
			}
			if size == 0 {
				break
			}
			found, pending = append(found, string(line)), pending[size:]
		}
	}
	return found, nil
}

func TestStreamSplitAtEveryByte(t *testing.T) {
	longest := strings.Repeat("x", MaxLine-1)
	stream := "+dota\ntelnet\r\nfrom C\n\x00" + longest + "\n\n\x00\x00two\n" + longest + "x\n"
	want := []string{"+dota", "telnet", "from C", longest, "", "\x00two"}
	for cut := range len(stream) {
		if got, err := lines(stream[:cut], stream[cut:]); !errors.Is(err, ErrTooLong) || !slices.Equal(got, want) {
			t.Fatalf("cut at %d: got %q, %v", cut, got, err)
		}
	}
}

func TestParse(t *testing.T) {
	for line, want := range map[string]Request{
		"+dota":           {Subscribe, []string{"dota"}},
		"-Dota":           {Unsubscribe, []string{"Dota"}},
		"##kill":          {Kind: Kill},
		"#a":              {Message, []string{"a"}},
		"#b hi  #a #b #B": {Message, []string{"b", "a", "B"}},
		"+dota #x":        {Message, []string{"x"}},
		"#a#b #a1 a#b # ": {},
		"#a, ##kill":      {},
		"+dota ":          {},
		"+a1":             {},
		"+":               {},
		"":                {},
	} {
		if got, err := Parse([]byte(line)); err != nil || got.Kind != want.Kind || !slices.Equal(got.Tags, want.Tags) {
			t.Errorf("%q: got %+v, %v; want %+v", line, got, err, want)
		}
	}
}

func TestExactlyTheListedCharactersAreAllowed(t *testing.T) {
	var allowed []byte
	for b := range 256 {
		if _, err := Parse([]byte{byte(b)}); err == nil {
			allowed = append(allowed, byte(b))
		}
	}
	if want := " !#$%()*+,-./0123456789:;=?@ABCDEFGHIJKLMNOPQRSTUVWXYZ[]abcdefghijklmnopqrstuvwxyz{}"; string(allowed) != want {
		t.Errorf("got %q", allowed)
	}
	if err := Check([]byte("olá #a")); err == nil || !strings.Contains(err.Error(), `"á"`) {
		t.Errorf("the error does not name the character: %v", err)
	}
}

func TestAppend(t *testing.T) {
	longest := strings.Repeat("x", MaxLine-1)
	for text, want := range map[string]string{
		"hi": "hi\n", "hi\n": "hi\n", "hi\r\n": "hi\n", longest: longest + "\n",
		longest + "x": "", "two\nlines": "", "hi\r": "", `"quoted"`: "",
	} {
		if got, ok := Append(nil, []byte(text)); string(got) != want || ok != (want != "") {
			t.Errorf("%q: got %q, %v", text, got, ok)
		}
	}
}

func FuzzLines(f *testing.F) {
	f.Add("+a\r\n\x00hi #a #b\n##kill\né\n", uint(3))
	f.Fuzz(func(t *testing.T, stream string, cut uint) {
		cut %= uint(len(stream) + 1)
		whole, wholeErr := lines(stream)
		if split, err := lines(stream[:cut], stream[cut:]); !errors.Is(err, wholeErr) || !slices.Equal(split, whole) {
			t.Fatalf("whole: %q, %v; split: %q, %v", whole, wholeErr, split, err)
		}
		for _, line := range whole {
			if _, err := Parse([]byte(line)); err != nil {
				continue
			}
			if again, ok := Append(nil, []byte(line)); !ok || string(again) != line+"\n" {
				t.Fatalf("the valid line %q is passed on as %q", line, again)
			}
		}
	})
}
