package monitor

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

func TestReadinessFollowsTheStoreAndTheStop(t *testing.T) {
	var stats route.Stats
	m := New("test")
	m.WatchRouter(func() route.Stats { return stats })
	expect := func(check http.HandlerFunc, status int, text string) {
		t.Helper()
		answer := httptest.NewRecorder()
		check(answer, nil)
		if answer.Code != status || !strings.Contains(answer.Body.String(), text) {
			t.Errorf("got %d %q, want %d %q", answer.Code, answer.Body, status, text)
		}
	}
	stats.Failure = errors.New("the disk is full")
	expect(m.ready, http.StatusServiceUnavailable, "the disk is full")
	expect(m.alive, http.StatusOK, "ok")
	stats.Failure = nil
	expect(m.ready, http.StatusOK, "ok")
	m.Stopping()
	expect(m.ready, http.StatusServiceUnavailable, "stopping")
	expect(m.alive, http.StatusOK, "ok")
}
