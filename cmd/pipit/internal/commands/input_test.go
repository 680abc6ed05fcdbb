package commands

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"

	"github.com/pipit-iot/pipit/client"
)

func collectLines(input io.Reader, longest int) (lines []string, err error) {
	err = eachLine(input, longest, func(line []byte) error {
		lines = append(lines, string(line))
		return nil
	})
	return lines, err
}

func TestEachLine(t *testing.T) {
	for input, want := range map[string][]string{
		"":                          nil,
		"\ufeff":                    nil,
		"a\r\rb\r":                  {"a", "", "b"},
		"a\nb\rc":                   {"a", "b\rc"},
		"a\nb\r\r\n\nc\r\n":         {"a", "b\r", "", "c"},
		"a":                         {"a"},
		"\ufeffa\r\n\r\n b \r\nc":   {"a", "", " b ", "c"},
		"caf\xe9\rx\n":              {"caf\xe9\rx"},
		"\xff\xfea\x00\r\x00\n\x00": {"a"},
	} {
		for _, reader := range []io.Reader{strings.NewReader(input), iotest.OneByteReader(strings.NewReader(input))} {
			if got, err := collectLines(reader, 10); err != nil || !slices.Equal(got, want) {
				t.Errorf("%q: got %q, %v; want %q", input, got, err, want)
			}
		}
	}
}

func TestLinesAroundTheLimit(t *testing.T) {
	for _, longest := range []int{10, streamBuffer - 2, streamBuffer - 1, streamBuffer, 2*streamBuffer + 1} {
		fits := strings.Repeat("x", longest)
		got, err := collectLines(strings.NewReader(fits+"\r\na\n"+fits+"\rx\nb\n"), longest)
		if !slices.Equal(got, []string{fits, "a"}) || !errors.Is(err, client.ErrTooLarge) || !strings.HasPrefix(err.Error(), "line 3: ") {
			t.Errorf("limit %d: got %d lines, %v", longest, len(got), err)
		}
	}
}

func TestLinesCostNoAllocation(t *testing.T) {
	const lines = 200_000
	input := strings.Repeat("21.4\r\n", lines)
	allocations := testing.AllocsPerRun(1, func() {
		if err := eachLine(interruptible(t.Context(), strings.NewReader(input)), 10, func([]byte) error { return nil }); err != nil {
			t.Error(err)
		}
	})
	if allocations > lines/1000 {
		t.Errorf("%v allocations for %d lines", allocations, lines)
	}
}

func TestASignalTellsIdleInputFromInputCutShort(t *testing.T) {
	for _, test := range []struct {
		before, after string
		want          error
	}{
		{"whole\n", "", errInputIdle},
		{"whole\nhal", "", errInputCut},
		{"whole\n", "more\n", errInputCut},
	} {
		synctest.Test(t, func(t *testing.T) {
			source, sink := io.Pipe()
			defer source.Close()
			ctx, signal := context.WithCancel(t.Context())
			go func() {
				_, _ = io.WriteString(sink, test.before)
				synctest.Wait()
				signal()
				if test.after != "" {
					_, _ = io.WriteString(sink, test.after)
				}
			}()
			if got, err := collectLines(interruptible(ctx, source), 10); !slices.Equal(got, []string{"whole"}) || !errors.Is(err, test.want) {
				t.Errorf("%q then %q: got %q, %v", test.before, test.after, got, err)
			}
		})
	}
}

func FuzzEachLine(f *testing.F) {
	f.Add("a\r\n\nb\r")
	f.Fuzz(func(t *testing.T, rest string) {
		if strings.Contains(rest, "\x00") {
			t.Skip("it could be UTF-16")
		}
		input := "first\n" + rest
		var want []string
		for line := range strings.Lines(input) {
			want = append(want, strings.TrimSuffix(strings.TrimSuffix(line, "\n"), "\r"))
		}
		if got, err := collectLines(strings.NewReader(input), len(input)); err != nil || !slices.Equal(got, want) {
			t.Errorf("got %q, %v; want %q", got, err, want)
		}
	})
}

func TestAFailureNamesItsLineWhereverTheBatchesEnd(t *testing.T) {
	input, refused := strings.Repeat("21.4\r\n", 3*lineBatch), errors.New("refused")
	for _, bad := range []int{1, 2, lineBatch, lineBatch + 1, 3 * lineBatch} {
		seen := 0
		err := eachLine(strings.NewReader(input), len("21.4\r"), func(line []byte) error {
			if seen++; seen == bad || string(line) != "21.4" {
				return refused
			}
			return nil
		})
		if want := fmt.Sprintf("line %d: refused", bad); err == nil || err.Error() != want || seen != bad {
			t.Errorf("got %v after %d lines, want %s", err, seen, want)
		}
	}
}
