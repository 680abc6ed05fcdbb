package text

import (
	"bufio"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"unicode/utf8"
)

// savedLines are all "é 21°\n".
var savedLines = map[string]string{
	"UTF-8":             "é 21°\n",
	"UTF-8 marked":      "\ufeffé 21°\n",
	"UTF-16LE marked":   "\xff\xfe\xe9\x00 \x002\x001\x00\xb0\x00\n\x00",
	"UTF-16BE marked":   "\xfe\xff\x00\xe9\x00 \x002\x001\x00\xb0\x00\n",
	"UTF-16LE unmarked": "\xe9\x00 \x002\x001\x00\xb0\x00\n\x00",
	"UTF-16BE unmarked": "\x00\xe9\x00 \x002\x001\x00\xb0\x00\n",
	"Windows-1252":      "\xe9 21\xb0\n",
}

func readAll(t *testing.T, r io.Reader) string {
	t.Helper()
	content, err := io.ReadAll(r)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func TestEncodingsHoweverTheyAreSplit(t *testing.T) {
	for name, saved := range savedLines {
		for _, split := range []func(io.Reader) io.Reader{iotest.DataErrReader, iotest.HalfReader, iotest.OneByteReader} {
			if got := readAll(t, NewReader(split(strings.NewReader(saved)))); got != "é 21°\n" {
				t.Errorf("%s: got %q", name, got)
			}
		}
	}
}

func TestEdges(t *testing.T) {
	long := strings.Repeat("plain,", 10000)
	for saved, want := range map[string]string{
		"": "", "7": "7", "\ufeff": "", "\xff\xfe": "", "caf\xe9": "café", long + "\x80": long + "€",
	} {
		if got := readAll(t, NewReader(strings.NewReader(saved))); got != want {
			t.Errorf("%.20q: got %.20q", saved, got)
		}
	}
}

// synctest fails the test if the reader waits for input that is not coming.
func TestALivePipeIsNotHeldBack(t *testing.T) {
	lines := map[string]string{"1\n": "1\n"}
	for _, saved := range savedLines {
		lines[saved] = "é 21°\n"
	}
	for saved, want := range lines {
		synctest.Test(t, func(t *testing.T) {
			source, sink := io.Pipe()
			go func() { _, _ = io.WriteString(sink, saved) }()
			if got, err := bufio.NewReader(NewReader(source)).ReadString('\n'); got != want {
				t.Errorf("%q: got %q, %v", saved, got, err)
			}
		})
	}
}

func TestVerbatimReaderKeepsOtherBytes(t *testing.T) {
	const payload = "\xe9\x00\x01\x02\xff\r\n"
	if got := readAll(t, NewVerbatimReader(strings.NewReader("\ufeff"+payload))); got != payload {
		t.Errorf("got %q", got)
	}
}

func TestReadErrorsComeThrough(t *testing.T) {
	broken := errors.New("disk on fire")
	for _, before := range []string{"", "ab", "a whole line\n"} {
		got, err := io.ReadAll(NewReader(io.MultiReader(strings.NewReader(before), iotest.ErrReader(broken))))
		if string(got) != before || !errors.Is(err, broken) {
			t.Errorf("after %q: got %q, %v", before, got, err)
		}
	}
}

func FuzzNewReader(f *testing.F) {
	for _, saved := range savedLines {
		f.Add(saved)
	}
	f.Fuzz(func(t *testing.T, saved string) {
		got := readAll(t, NewReader(strings.NewReader(saved)))
		if !utf8.ValidString(got) {
			t.Errorf("%q became %q", saved, got)
		}
		if utf8.ValidString(saved) && !strings.Contains(saved, "\x00") && got != strings.TrimPrefix(saved, "\ufeff") {
			t.Errorf("UTF-8 %q was changed to %q", saved, got)
		}
	})
}
