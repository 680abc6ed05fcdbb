// Package sys reports the router's figures as retained messages under
// $SYS/broker/. Where Mosquitto has a name for one it uses that, so that existing
// dashboards work. It knows no front.
package sys

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

// Interval is how often the figures that have changed are published.
const Interval = time.Second

// Reporter publishes one router's figures.
type Reporter struct {
	router  *route.Router
	started time.Time
	shown   map[string]string
}

// New publishes every figure once, so that the first subscriber finds them all.
func New(now time.Time, router *route.Router, version string) *Reporter {
	r := &Reporter{router: router, started: now, shown: map[string]string{}}
	r.show(now, "version", "pipit version "+version)
	r.report(now)
	return r
}

// Run keeps the figures up to date until ctx ends.
func (r *Reporter) Run(ctx context.Context) {
	ticker := time.NewTicker(Interval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			r.report(time.Now())
		case <-ctx.Done():
			return
		}
	}
}

func (r *Reporter) report(now time.Time) {
	s, own := r.router.Stats(), len(r.shown)
	r.show(now, "uptime", fmt.Sprintf("%d seconds", now.Sub(r.started)/time.Second))
	for _, figure := range []struct {
		name  string
		value uint64
	}{
		{"clients/connected", uint64(s.Connected)},
		{"clients/disconnected", uint64(s.Sessions - s.Connected)},
		{"clients/total", uint64(s.Sessions)},
		{"connections/count", s.Connections},
		{"subscriptions/count", uint64(s.Subscriptions)},
		{"retained messages/count", uint64(s.Retained - own)},
		{"publish/messages/received", s.Received},
		{"publish/messages/sent", s.Sent},
		{"publish/messages/dropped", s.Lost},
		{"publish/messages/expired", s.Expired},
		{"publish/messages/unfit", s.Unfit},
		{"publish/bytes/received", s.ReceivedBytes},
		{"queues/bytes", uint64(s.QueuedBytes)},
		{"backlogs/bytes", uint64(s.BacklogBytes)},
	} {
		r.show(now, figure.name, strconv.FormatUint(figure.value, 10))
	}
}

func (r *Reporter) show(now time.Time, name, value string) {
	if r.shown[name] != value {
		r.shown[name] = value
		r.router.Announce(now, "broker/"+name, []byte(value))
	}
}
