package text

import (
	"encoding/json"
	"strings"
	"testing"
	"unicode/utf8"
)

func TestEscape(t *testing.T) {
	for raw, want := range map[string]string{
		"":                    "",
		`21.4 °C \ "温度"`:      `21.4 °C \ "温度"`,
		"👩\u200d🔬 \ufffd":     "👩\u200d🔬 \ufffd",
		"a\r\n\tb":            `a\r\n\tb`,
		"\x1b[2J\x00\x7f":     `\x1b[2J\x00\x7f`,
		"\xff\xe2\x82":        `\xff\xe2\x82`,
		"\u009b\u202e\u2066x": `\u009b\u202e\u2066x`,
		"\u2028\ufeff":        `\u2028\ufeff`,
	} {
		if got := Escape(raw); got != want {
			t.Errorf("Escape(%q) = %q, want %q", raw, got, want)
		}
	}
}

func TestAppendEscapedDoesNotAllocate(t *testing.T) {
	line, raw := make([]byte, 0, 64), []byte("21.4 °C\x1b\u202e")
	if allocations := testing.AllocsPerRun(100, func() { line = AppendEscaped(line[:0], raw) }); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func FuzzEscape(f *testing.F) {
	f.Add("plain")
	f.Add("\x1b\xff\u202e\x7f°\\")
	f.Fuzz(func(t *testing.T, raw string) {
		shown := Escape(raw)
		if !utf8.ValidString(shown) || strings.ContainsFunc(shown, hidden) || Escape(shown) != shown {
			t.Errorf("Escape(%q) = %q", raw, shown)
		}
	})
}

func FuzzAppendEncoded(f *testing.F) {
	f.Add("\\\x7f\u009b\u202e\n°")
	f.Fuzz(func(t *testing.T, raw string) {
		raw = strings.ToValidUTF8(raw, "?")
		encoded, err := json.Marshal(raw)
		if err != nil {
			t.Fatal(err)
		}
		safe := AppendEncoded(nil, encoded)
		var decoded string
		if err := json.Unmarshal(safe, &decoded); err != nil || decoded != raw || strings.ContainsFunc(string(safe), hidden) {
			t.Errorf("%q became %s, which decodes to %q, %v", raw, safe, decoded, err)
		}
	})
}
