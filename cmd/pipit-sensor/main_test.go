package main

import (
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/internal/testkit/roletest"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/internal/testkit/testenv"
)

func useBroker(t *testing.T) { t.Setenv("PIPIT_BROKER", testbroker.Start(t, broker.Config{}).Addr) }

func TestWrongUsage(t *testing.T) {
	useBroker(t)
	roletest.ExpectWrongUsage(t, command, map[string]string{
		"":                                "--room or --topic",
		"--room a/b":                      "leave out /",
		"--room r --stdin --file f":       "--stdin and --file are different sources",
		"--room r --file=":                "--file is empty",
		"--room r --column T2":            "--csv",
		"--room r --where a=b":            "--csv",
		"--room r --csv f --where hall":   "want COLUMN=VALUE",
		"--room r --unit F":               "--unit describes a source",
		"--room r --stdin --unit R":       "unknown unit",
		"--room r --csv f --decimal dash": "point or comma",
		"--room r --interval 0":           "above zero",
		"--room r --buffer 0":             "1 or more",
		"--room r --ambient 300":          "-60 to 125",
	})
}

const fields = "_time,_value,_field,room\n1,40,rh,a\n1,68,temp_f,a\n1,77,temp_f,b\n"

func TestSpacesAroundARoomAreWarnedOf(t *testing.T) {
	useBroker(t)
	for room, want := range map[string]bool{" hall ": true, "hall\u00a0": true, "the hall": false} {
		code, stdout, stderr := roletest.Program(t, command(), "21\n", "--room", room, "--stdin")
		warned := strings.Contains(stderr, `part of its topics" room=`+strconv.Quote(room))
		if code != 0 || !strings.HasSuffix(stdout, " 21\n") || warned != want {
			t.Errorf("%q: exit %d, %q, %q", room, code, stdout, stderr)
		}
	}
}

func TestSources(t *testing.T) {
	useBroker(t)
	t.Chdir(t.TempDir())
	if err := os.WriteFile("log.csv", []byte("at;T 1\na;21,4\nb;22\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		args, input    string
		code           int
		stdout, stderr string
	}{
		{"--csv log.csv --column t1 --interval 1ms", "", 0, "temperature/r 21.4\ntemperature/r 22\n", "ready"},
		{"--csv - --interval 1h", "T\n20\n", 0, "temperature/r 20\n", "ready"},
		{"--csv - --column temperature", "at,Temperature_Fahrenheit\na,77\n", 0, "temperature/r 25\n", "column=Temperature_Fahrenheit unit=F"},
		{"--csv - --column temp --unit C", "at,Temp F\na,21\n", 0, "temperature/r 21\n", "unit=C"},
		{"--csv - --column roomf", "at,Room F\na,21\n", 0, "temperature/r 21\n", "give --unit F"},
		{"--csv - --column roomf --unit F", "at,Room F\na,77\n", 0, "temperature/r 25\n", "unit=F"},
		{"--csv - --column temperature", "time,temperature,unit\n1,68,F\n", 0, "temperature/r 20\n", "unit=F"},
		{"--csv - --column t --interval 0", "at,room,t\n1,101,20\n1,102,22\n", 0, "temperature/r 20\ntemperature/r 22\n", "choose one with --where"},
		{"--csv - --column value", fields, 1, "", `among "_field=rh" with "room=a", "_field=temp_f" with "room=a", "_field=temp_f" with "room=b"`},
		{"--csv - --column value --where _field=temp_f --where room=b", fields, 0, "temperature/r 25\n", "ready"},
		{"--stdin --unit F", "\ufeff77\r\n", 0, "temperature/r 25\n", "ready"},
		{"--stdin --topic notes", "a\x1b[2J\n", 0, `notes a\x1b[2J` + "\n", "ready"},
		{"--stdin", "", 0, "", ""},
		{"--csv log.csv --column T2", "", 1, "", `log.csv: no column "T2": there are "at", "T 1"`},
		{"--csv log.csv", "", 1, "", "choose a column"},
		{"--csv absent.csv", "", 1, "", "absent.csv"},
		{"--file absent", "", 1, "", "reading absent"},
	} {
		code, stdout, stderr := roletest.Program(t, command(), c.input, strings.Fields("--room r "+c.args)...)
		if code != c.code || stdout != c.stdout || !strings.Contains(stderr, c.stderr) {
			t.Errorf("%s: exit %d, %q, %q", c.args, code, stdout, stderr)
		}
	}
}

func TestReplayingARealFile(t *testing.T) {
	useBroker(t)
	path := testenv.SharedData(t, "occupancy_datatraining_head.txt")
	code, stdout, stderr := roletest.Program(t, command(), "", "--topic", "co2", "--csv", path, "--column", "CO2", "--interval", "0", "--buffer", "100")
	if rows := strings.Count(stdout, "\n"); code != 0 || rows != 4689 || !strings.HasPrefix(stdout, "co2 721.25\nco2 714\n") {
		t.Errorf("exit %d after %d rows from %.30q: %s", code, rows, stdout, stderr)
	}
}
