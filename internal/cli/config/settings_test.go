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
	file := writeFile(t, "a.yaml", "ROOM: 007\nwindow: 010.0\nlow: 19,5\nwatch: Yes\nMax_Age: 1m 30s\nfilter:\nrooms:\n  # - name: a\nelsewhere: for another command")
	got := execute(t.Context(), nil, "run", "--config", file)
	want := settings{Room: "007", Window: 10, Low: 19.5, Watch: true, MaxAge: 90 * time.Second, Queue: 1024}
	if !reflect.DeepEqual(got.settings, want) {
		t.Errorf("got %+v, want %+v; stderr %q", got.settings, want, got.stderr)
	}
}

func TestTextThatLooksLikeANumberStaysAsWritten(t *testing.T) {
	for extension, c := range map[string]struct{ form, texts string }{
		"yaml": {"room: X\nwindow: 1000\nrooms:\n- sensors:\n  - probe: X\n    Warm_Within: 1h", "000000123456 01E5 0x1F 1_0 1.10 no 2026-01-02"},
		"json": {`{"room": X, "window": 1000, "rooms": [{"sensors": [{"probe": X, "warm-within": "1h"}]}]}`, "1E5 1.10 12345678901234567890"},
		"toml": {"room = X\nwindow = 1e3\n[[rooms]]\nsensors = [{probe = X, warm-within = '1h'}]", "1E5 0x1F 1_0 1.10 true 2026-01-02T03:04:05Z"},
	} {
		for text := range strings.FieldsSeq(c.texts) {
			got := execute(t.Context(), nil, "run", "--config", writeFile(t, "a."+extension, strings.ReplaceAll(c.form, "X", text)))
			want := []testRoom{{Sensors: []testSensor{{Probe: text, WarmWithin: time.Hour}}}}
			if got.Room != text || got.Window != 1000 || !reflect.DeepEqual(got.Rooms, want) {
				t.Errorf("%s in %s: got %+v, stderr %q", text, extension, got.settings, got.stderr)
			}
		}
	}
}

func TestBlankTextIsUnset(t *testing.T) {
	for name, content := range map[string]string{
		"a.yaml": "User:\nelsewhere: ~\nwindow: 2\nrooms:\n- name:\n  low: 18\n  sensors:\n  - probe:",
		"b.yaml": "window: 2\nrooms:\n- {<<: {name: }, low: 18, sensors: [{}]}",
		"a.json": `{"user": null, "window": 2, "rooms": [{"name": null, "low": 18, "sensors": [{"probe": null}]}]}`,
	} {
		got := execute(t.Context(), nil, "run", "--config", writeFile(t, name, content))
		want := []testRoom{{Low: new(18.0), Sensors: []testSensor{{}}}}
		if got.code != exitSuccess || got.User != "" || got.Window != 2 || !reflect.DeepEqual(got.Rooms, want) {
			t.Errorf("%s: got %+v, stderr %q", name, got.settings, got.stderr)
		}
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
		{"yaml", "room: a\nlow:\nwindow: 2", `line 2: "low" has no value`},
		{"yaml", "Low: ~", `line 1: "Low" has no value`},
		{"yaml", "room: #1", `line 1: "room" has no value`},
		{"yaml", "rooms: &none\nlow: *none", `line 2: "low" has no value`},
		{"yaml", "user:\nusers:", `line 2: "users" has no value`},
		{"yaml", "watch:", `line 1: "watch" has no value`},
		{"yaml", "log-level:", `line 1: "log-level" has no value`},
		{"yaml", "rooms:\n- name:\n  mode:", `line 3: "rooms[0].mode" has no value`},
		{"yaml", "rooms:\n- name: a\n-", `line 3: "rooms[1]" has no value`},
		{"yaml", "windwo:", `unknown key "windwo"`},
		{"json", "{\n\"room\": \"a\",\n\"low\": null}", `line 3: "low" has no value`},
		{"yaml", "filter:\n- a\n-\n", `line 3: "filter[1]" has no value`},
		{"yaml", "rooms:\n- name: a\n- low:\n\n  name: b", `line 3: "rooms[1].low" has no value`},
		{"yaml", "rooms:\n- name: a\n  sensors:", `line 3: "rooms[0].sensors" has no value`},
		{"yaml", "rooms:\n- sensors:\n  - probe: a\n  - warm-within:", `line 4: "rooms[0].sensors[1].warm-within" has no value`},
		{"json", `{"rooms": [{"sensors": [{}, {"warm-within": null}]}]}`, `line 1: "rooms[0].sensors[1].warm-within" has no value`},
		{"yaml", "rooms: [{sensors: [{prob: a}]}]", `unknown key "rooms[0].sensors[0].prob": did you mean "probe"?`},
		{"yaml", "rooms: [{sensors: [{warm_within: 1}]}]", `rooms[0].sensors[0].warm-within: bad value "1": want a duration`},
		{"yaml", "rooms: [{sensors: {probe: a}}]", "rooms[0].sensors: want a list"},
		{"yaml", "rooms: [{sensors: [a]}]", `rooms[0].sensors[0]: bad value "a": want keys with values`},
		{"yaml", "rooms: [{low: 1, Low: 2}]", `rooms[0]: "Low" and "low" are the same setting`},
		{"yaml", "rooms: [{queue: {}}]", "rooms[0].queue: want a plain value"},
		{"yaml", "rooms: [{match: {Sensor.ID: [1]}}]", "rooms[0].match[Sensor.ID]: want a plain value"},
		{"yaml", "rooms: [{low: inf}]", `rooms[0].low: bad value "inf": want a number`},
		{"yaml", `rooms: [{low: ""}]`, `rooms[0].low: bad value "": want a number`},
		{"yaml", "rooms: [{min-off: 3}]", `rooms[0].min-off: bad value "3": want a duration`},
		{"yaml", "rooms:\n\t- name: a", "line 2 is indented with a tab"},
		{"yaml", "rooms:\r\n  - name: a\r\n  \tlow: 3", "line 3 is indented with a tab"},
		{"yaml", "```yaml\nlow: 1\n```", "yaml: found character that cannot start any token; line 1 opens a Markdown"},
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
