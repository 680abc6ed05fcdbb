package monitor

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"
)

const (
	maxVisitors    = 64
	maxHeaderBytes = 16 << 10
	patience       = 10 * time.Second
)

// Stopping makes the readiness check fail from now on.
func (m *Monitor) Stopping() { m.stopping.Store(true) }

// Serve answers until ctx ends, and then closes the listener.
func (m *Monitor) Serve(ctx context.Context, listener net.Listener, log *slog.Logger) error {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{}))
	mux.HandleFunc("GET /healthz", m.alive)
	mux.HandleFunc("GET /readyz", m.ready)
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintln(w, "Pipit broker: see /metrics, /healthz and /readyz")
	})
	server := &http.Server{
		Handler:     mux,
		ReadTimeout: patience, WriteTimeout: patience, MaxHeaderBytes: maxHeaderBytes,
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
	defer server.Close()
	defer context.AfterFunc(ctx, func() { server.Close() })()
	if err := server.Serve(netutil.LimitListener(listener, maxVisitors)); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// alive asks the router, so that a broker that hangs does not answer.
func (m *Monitor) alive(w http.ResponseWriter, _ *http.Request) {
	m.stats()
	fmt.Fprintln(w, "ok")
}

func (m *Monitor) ready(w http.ResponseWriter, _ *http.Request) {
	switch failure := m.stats().Failure; {
	case m.stopping.Load():
		http.Error(w, "stopping", http.StatusServiceUnavailable)
	case failure != nil:
		http.Error(w, "messages cannot be stored: "+failure.Error(), http.StatusServiceUnavailable)
	default:
		fmt.Fprintln(w, "ok")
	}
}
