package config

import (
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

var sampleFiles = map[string]string{
	".yaml": `# für alle
room: Küche
window: 8
low: 19.5
watch: true
max-age: 2m
queue: 8MiB
filter: [a/#, "b,c"]
rooms:
  - name: "007"
    low: 0
    min-off: 3m
    queue: 2kB
    match: {Sensor.ID: 1.10}
  - name: Büro
`,
	".toml": `# für alle
room = "Küche"
window = 8
low = 19.5
watch = true
max-age = "2m"
queue = "8MiB"
filter = ["a/#", "b,c"]
[[rooms]]
name = "007"
low = 0
min-off = "3m"
queue = 2000
match = {"Sensor.ID" = "1.10"}
[[rooms]]
name = "Büro"
`,
	".json": `{
	"room": "Küche", "window": 8, "low": 19.5, "watch": true,
	"max-age": "2m", "queue": "8MiB", "filter": ["a\/#", "b,c"],
	"rooms": [
		{"name": "007", "low": 0, "min-off": "3m", "queue": "2kB", "match": {"Sensor.ID": 1.10}},
		{"name": "Büro"}
	]
}
`,
}

var sampleSettings = settings{
	Room: "Küche", Window: 8, Low: 19.5, Watch: true, MaxAge: 2 * time.Minute, Queue: 8 << 20,
	Filters: []string{"a/#", "b,c"},
	Rooms: []testRoom{
		{Name: "007", Low: new(0.0), MinOff: 3 * time.Minute, Queue: 2000, Match: map[string]string{"Sensor.ID": "1.10"}},
		{Name: "Büro"},
	},
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	encodings := map[string]encoding.Encoding{
		"UTF-8":             unicode.UTF8,
		"UTF-8 marked":      unicode.UTF8BOM,
		"UTF-16LE marked":   unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE marked":   unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE unmarked": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"Windows-1252":      charmap.Windows1252,
	}
	for extension, content := range sampleFiles {
		for name, encoding := range encodings {
			for _, ending := range []string{"\n", "\r\n", "\r"} {
				saved, err := encoding.NewEncoder().String(strings.ReplaceAll(content, "\n", ending))
				if err != nil {
					t.Fatal(err)
				}
				for _, file := range []string{"pipit" + extension, "PIPIT" + strings.ToUpper(extension), "pipit.conf"} {
					got := execute(t.Context(), nil, "run", "--config", writeFile(t, file, saved))
					if !reflect.DeepEqual(got.settings, sampleSettings) {
						t.Errorf("%s as %s in %s with %q: got %+v, stderr %q", extension, file, name, ending, got.settings, got.stderr)
					}
					if warned := strings.Contains(got.stderr, "not UTF-8"); warned != (name == "Windows-1252") {
						t.Errorf("%s: stderr %q", name, got.stderr)
					}
				}
			}
		}
	}
}

func TestFlagBeatsVariableBeatsFile(t *testing.T) {
	t.Setenv("PIPIT_CONFIG", writeFile(t, "a.yaml", "room: file\nmax-age: 3s\nwindow: 3\nwatch: true\nfilter: [file]"))
	t.Setenv("PIPIT_ROOM", "variable")
	t.Setenv("PIPIT_MAX_AGE", "2s")
	t.Setenv("PIPIT_WATCH", "false")
	t.Setenv("PIPIT_WINDOW", "") // as Compose passes a variable that is not set
	got := execute(t.Context(), nil, "run", "--room", "default", "--filter", "flag")
	want := settings{Room: "default", MaxAge: 2 * time.Second, Window: 3, Low: 25, Queue: 1024, Filters: []string{"flag"}}
	if !reflect.DeepEqual(got.settings, want) {
		t.Errorf("got %+v, want %+v; stderr %q", got.settings, want, got.stderr)
	}
	if got := execute(t.Context(), nil, "run", "--config", writeFile(t, "b.yaml", "window: 4")); got.Window != 4 {
		t.Errorf("--config did not beat PIPIT_CONFIG: window %d", got.Window)
	}
}

func TestValuesAsPeopleWriteThem(t *testing.T) {
	file := writeFile(t, "a.yaml", "ROOM: 007\nwindow: 010.0\nlow: 19,5\nwatch: Yes\nMax_Age: 1m 30s\nqueue:\nelsewhere: for another command")
	got := execute(t.Context(), nil, "run", "--config", file)
	want := settings{Room: "007", Window: 10, Low: 19.5, Watch: true, MaxAge: 90 * time.Second, Queue: 1024}
	if !reflect.DeepEqual(got.settings, want) {
		t.Errorf("got %+v, want %+v; stderr %q", got.settings, want, got.stderr)
	}
}

func TestEmptyFilesChangeNothing(t *testing.T) {
	for name, content := range map[string]string{"a.json": " \n", "b.json": "{}", "a.yaml": "# none\n", "b.yaml": "---\n", "a.toml": "\ufeff"} {
		if got := execute(t.Context(), nil, "run", "--config", writeFile(t, name, content)); got.code != exitSuccess || got.Window != 1 {
			t.Errorf("%s: exit %d, stderr %q", name, got.code, got.stderr)
		}
	}
}

func TestBadFilesAreNamedWithTheCause(t *testing.T) {
	for _, test := range []struct{ extension, content, want string }{
		{"yaml", "windwo: 3", `unknown key "windwo": did you mean "window"?`},
		{"toml", "[colours]\nsky = 1", `unknown key "colours"`},
		{"json", `{"help": true}`, `unknown key "help"`},
		{"yaml", "password: hunter2", `unknown key "password": a password goes in PIPIT_PASSWORD`},
		{"yaml", "max-age: 1s\nmax_age: 2s", `"max-age" and "max_age" are the same setting`},
		{"yaml", "low: 1\nlow: 2", `line 2: mapping key "low" already defined`},
		{"json", `{"rooms": [{"low": 1, "low": 2}]}`, `key "low" is there twice`},
		{"yaml", "window: 1.5", `window: bad value "1.5": want a whole number`},
		{"yaml", "window: 1.000", `window: bad value "1.000": want a whole number`},
		{"toml", "low =\u00a01", "line 1: toml: incomplete number; line 1 has a no-break space"},
		{"yaml", "low: 1,234", `low: bad value "1,234": want a number`},
		{"toml", "low = nan", `low: bad value "NaN": want a number`},
		{"json", `{"max-age": 30}`, `max-age: bad value "30": want a duration`},
		{"yaml", "watch: maybe", `watch: bad value "maybe": want true or false`},
		{"yaml", "room: [a, b]", "room: want one value, not a list"},
		{"yaml", "room: {a: b}", "room: want a plain value"},
		{"yaml", "rooms: kitchen", `rooms: bad value "kitchen": want a list`},
		{"yaml", "rooms: [{name: a}, {lwo: 3}]", `unknown key "rooms[1].lwo"`},
		{"yaml", "rooms: [{low: inf}]", `rooms[0].Low: bad value "inf": want a number`},
		{"yaml", `rooms: [{low: ""}]`, `rooms[0].Low: bad value "": want a number`},
		{"yaml", "rooms: [{min-off: 3}]", `rooms[0].min-off: bad value "3": want a duration`},
		{"yaml", "rooms:\n\t- name: a", "line 2 is indented with a tab"},
		{"yaml", "rooms:\r\n  - name: a\r\n  \tlow: 3", "line 3 is indented with a tab"},
		{"yaml", "- a", "want keys with values"},
		{"json", "[1]", "want keys with values"},
		{"yaml", "low: 1\n---\nlow: 2", "line 2: a second document"},
		{"json", "{\n\"low\": 1,\n}", "line 3: invalid character"},
		{"toml", "low = 1\nroom = kitchen", "line 2: "},
		{"yaml", strings.Repeat("#", maxDocumentSize+1), "larger than 4MiB"},
	} {
		t.Run(test.want, func(t *testing.T) {
			path := writeFile(t, "a."+test.extension, test.content)
			execute(t.Context(), nil, "run", "--config", path).wantFailure(t, exitUsage, "settings file "+path+": "+test.want)
		})
	}
}

func TestMissingFileAndBadVariable(t *testing.T) {
	missing := filepath.Join(t.TempDir(), "missing.yaml")
	execute(t.Context(), nil, "run", "--config", missing).wantFailure(t, exitUsage, "settings file "+missing+": ")
	t.Setenv("PIPIT_MAX_AGE", "soon")
	execute(t.Context(), nil, "run").wantFailure(t, exitUsage, `PIPIT_MAX_AGE: bad value "soon"`)
}

func FuzzSettingsFile(f *testing.F) {
	for extension, content := range sampleFiles {
		f.Add(uint8(strings.Index(".yaml.toml.json", extension)/5), content)
	}
	f.Add(uint8(3), "a: &a [*a]\n<<: *a\n---\n")
	f.Fuzz(func(t *testing.T, format uint8, content string) {
		path := writeFile(t, "a."+[]string{"yaml", "toml", "json", "conf"}[format%4], content)
		if got := execute(t.Context(), nil, "run", "--config", path); got.code != exitSuccess {
			got.wantFailure(t, exitUsage, "settings file "+path)
		}
	})
}
