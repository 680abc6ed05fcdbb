package commands

import (
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pipit-iot/pipit/client"
)

func TestABoundWindowIsSaidOnce(t *testing.T) {
	for _, c := range []struct {
		asked   int
		percent time.Duration // of the time that messages wait
		lasts   time.Duration
		want    string
	}{
		{1, 100, time.Minute, "--window auto finds"},
		{client.AutoWindow, 100, time.Minute, "too old"},
		{1, 100, time.Second, ""},
		{1, 50, time.Minute, ""},
	} {
		synctest.Test(t, func(t *testing.T) {
			var logs strings.Builder
			start := time.Now()
			stop := watchWindow(slog.New(slog.NewTextHandler(&logs, nil)), c.asked, func() client.Status {
				return client.Status{WindowBound: time.Since(start) * c.percent / 100}
			})
			time.Sleep(c.lasts)
			stop()
			if got := logs.String(); strings.Count(got, "\n") != min(len(c.want), 1) || !strings.Contains(got, c.want) {
				t.Errorf("%+v: logged %q", c, got)
			}
		})
	}
}
