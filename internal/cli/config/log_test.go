package config

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// logsOf returns what a program writes to standard error when it logs so.
func logsOf(t *testing.T, write func(Env), args ...string) string {
	t.Helper()
	body := func(_ context.Context, env Env) error {
		write(env)
		return nil
	}
	return execute(t.Context(), body, append([]string{"run"}, args...)...).stderr
}

func flood(log *slog.Logger) {
	for i := range 1000 {
		log.With("from", i).Warn("bad packet")
	}
}

func wantCount(t *testing.T, logs, part string, want int) {
	t.Helper()
	if got := strings.Count(logs, part); got != want {
		t.Errorf("%q is logged %d times, want %d", part, got, want)
	}
}

func TestRepeatsAreCountedNotWritten(t *testing.T) {
	logs := logsOf(t, func(env Env) {
		flood(env.Log)
		env.Log.Info("ready")
	})
	wantCount(t, logs, `msg="bad packet"`, repeatBurst)
	wantCount(t, logs, "msg=ready", 1)
	wantCount(t, logs, `level=WARN msg="repeats suppressed" of="bad packet" count=980`, 1)
}

func TestRepeatsAreReportedWhenThePeriodEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		logs := logsOf(t, func(env Env) {
			flood(env.Log)
			time.Sleep(repeatPeriod + time.Second)
			var later strings.Builder
			defer env.RedirectLog(&later)()
			flood(env.Log)
			wantCount(t, later.String(), `msg="bad packet"`, repeatBurst)
			wantCount(t, later.String(), "suppressed", 0)
		})
		wantCount(t, logs, `msg="bad packet"`, repeatBurst)
		wantCount(t, logs, "count=980", 2)
	})
}

func TestEverChangingMessagesAreLimitedToo(t *testing.T) {
	logs := logsOf(t, func(env Env) {
		for i := range 10 * maxLineKinds {
			env.Log.Info(fmt.Sprint("kind", i))
		}
	})
	wantCount(t, logs, "msg=kind", maxLineKinds+repeatBurst)
	wantCount(t, logs, "of=(various)", 1)
}

func TestLogLevels(t *testing.T) {
	for level, want := range map[string]int{"debug": 1000, "warn": repeatBurst, "error": 0} {
		wantCount(t, logsOf(t, func(env Env) { flood(env.Log) }, "--log-level", level), `msg="bad packet"`, want)
	}
}

func TestLogsCannotDriveATerminal(t *testing.T) {
	const hostile = "a\x1b[2J\r\n\x7f\u009b\u202eb"
	write := func(env Env) { env.Log.Info("seen", "name", hostile) }
	for _, format := range []string{"text", "json"} {
		line := strings.TrimSuffix(logsOf(t, write, "--log-format", format), "\n")
		if line == "" || strings.ContainsAny(line, "\x1b\r\n\x7f\u009b\u202e") {
			t.Errorf("%s: %q", format, line)
		}
	}
	var decoded struct{ Name string }
	if err := json.Unmarshal([]byte(logsOf(t, write, "--log-format", "json")), &decoded); err != nil || decoded.Name != hostile {
		t.Errorf("decoded %q, %v", decoded.Name, err)
	}
}
