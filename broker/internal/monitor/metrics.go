// Package monitor shows a broker to its operator over HTTP: Prometheus metrics
// and health checks. It only reads, and must not know a client's name or a topic,
// so the number of series is fixed.
package monitor

import (
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"github.com/pipit-iot/pipit/broker/internal/front/native"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

const prefix = "pipit_"

// Monitor collects one broker's figures.
type Monitor struct {
	registry   *prometheus.Registry
	syncs      prometheus.Histogram
	roundTrips *prometheus.HistogramVec
	reloaded   prometheus.Gauge
	stats      func() route.Stats
	stopping   atomic.Bool
	refusals   [len(route.Stats{}.Refusals)]atomic.Uint64 // that the router never saw
}

// New returns a monitor. Call WatchRouter before Serve.
func New(version string) *Monitor {
	buckets := prometheus.ExponentialBuckets(50e-6, 2, 18) // up to 6.6 s
	m := &Monitor{
		registry: prometheus.NewRegistry(),
		syncs: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: prefix + "sync_seconds", Help: "Time taken by each commit to the store.", Buckets: buckets,
		}),
		roundTrips: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: prefix + "rtt_seconds", Help: "Sessions' smoothed round-trip times, sampled.", Buckets: buckets,
		}, []string{"front"}),
		reloaded: prometheus.NewGauge(prometheus.GaugeOpts{
			Name: prefix + "reload_successful", Help: "0 if the last reload kept the old users or certificate, else 1.",
		}),
	}
	m.Reloaded(nil)
	m.gauge("build_info", "Always 1.", prometheus.Labels{"version": version}, func() float64 { return 1 })
	m.registry.MustRegister(m.syncs, m.roundTrips, m.reloaded,
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return m
}

// WatchRouter has stats called for the router's figures at each visit.
func (m *Monitor) WatchRouter(stats func() route.Stats) {
	m.stats = stats
	m.registry.MustRegister(routerCollector(func() route.Stats {
		s := stats()
		for reason := range s.Refusals {
			s.Refusals[reason] += m.refusals[reason].Load()
		}
		return s
	}))
}

// Refused counts a client that a front turned away by itself.
func (m *Monitor) Refused(reason route.Reason) { m.refusals[reason].Add(1) }

// Synced notes how long a commit took.
func (m *Monitor) Synced(took time.Duration) { m.syncs.Observe(took.Seconds()) }

// Reloaded notes how a reload ended.
func (m *Monitor) Reloaded(err error) {
	if err != nil {
		m.reloaded.Set(0)
	} else {
		m.reloaded.Set(1)
	}
}

// RoundTrips returns the function that a front reports its round trips to.
func (m *Monitor) RoundTrips(front string) func(time.Duration) {
	histogram := m.roundTrips.WithLabelValues(front)
	return func(rtt time.Duration) { histogram.Observe(rtt.Seconds()) }
}

// WatchPackets adds a native front's counters.
func (m *Monitor) WatchPackets(front string, counters *native.Counters) {
	for _, c := range []struct {
		name, help string
		count      *atomic.Uint64
	}{
		{"received", "Packets received.", &counters.Received},
		{"sent", "Packets sent.", &counters.Sent},
		{"resent", "DATA packets sent again.", &counters.Resent},
		{"malformed", "Datagrams dropped as malformed.", &counters.Malformed},
	} {
		m.registry.MustRegister(prometheus.NewCounterFunc(
			prometheus.CounterOpts{Name: prefix + "packets_" + c.name + "_total", Help: c.help, ConstLabels: prometheus.Labels{"front": front}},
			func() float64 { return float64(c.count.Load()) }))
	}
}

// WatchOutput adds the count of lines that the log, the trace or the key log has dropped.
func (m *Monitor) WatchOutput(name string, dropped func() uint64) {
	m.registry.MustRegister(prometheus.NewCounterFunc(
		prometheus.CounterOpts{Name: prefix + "lines_dropped_total", Help: "Lines that could not be written.", ConstLabels: prometheus.Labels{"output": name}},
		func() float64 { return float64(dropped()) }))
}

// WatchCertificate adds the time at which the broker's certificate ends.
func (m *Monitor) WatchCertificate(expiry func() time.Time) {
	m.gauge("certificate_expiry_timestamp_seconds", "When the certificate in use expires.", nil,
		func() float64 { return float64(expiry().Unix()) })
}

func (m *Monitor) gauge(name, help string, labels prometheus.Labels, value func() float64) {
	m.registry.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: prefix + name, Help: help, ConstLabels: labels}, value))
}

// routerCollector takes all of the router's figures at one moment.
func routerCollector(stats func() route.Stats) prometheus.CollectorFunc {
	return func(out chan<- prometheus.Metric) {
		gauge := func(name, help string, value int64) {
			out <- prometheus.MustNewConstMetric(prometheus.NewDesc(prefix+name, help, nil, nil), prometheus.GaugeValue, float64(value))
		}
		counter := func(name, help string, value uint64, labels prometheus.Labels) {
			out <- prometheus.MustNewConstMetric(prometheus.NewDesc(prefix+name+"_total", help, nil, labels), prometheus.CounterValue, float64(value))
		}
		because := func(reason string) prometheus.Labels { return prometheus.Labels{"reason": reason} }

		s := stats()
		gauge("sessions", "Sessions, absent persistent ones included.", int64(s.Sessions))
		gauge("sessions_connected", "Sessions whose client is connected.", int64(s.Connected))
		gauge("subscriptions", "Filters of all sessions.", int64(s.Subscriptions))
		gauge("topics", "Topics in the table.", int64(s.Topics))
		gauge("retained_messages", "Retained messages.", int64(s.Retained))
		gauge("retained_bytes", "Bytes in retained messages.", s.RetainedBytes)
		gauge("queued_bytes", "Bytes in queues and half-assembled messages.", s.QueuedBytes)
		gauge("backlog_bytes", "Bytes owed to persistent sessions.", s.BacklogBytes)
		counter("connections", "Connections accepted.", s.Connections, nil)
		counter("messages_received", "Messages accepted from clients.", s.Received, nil)
		counter("received_bytes", "Payload bytes accepted from clients.", s.ReceivedBytes, nil)
		counter("messages_sent", "Messages sent to subscribers.", s.Sent, nil)
		const dropped = "Messages that a subscriber will never get."
		counter("messages_dropped", dropped, s.Lost, because("lost"))
		counter("messages_dropped", dropped, s.Expired, because("expired"))
		counter("messages_dropped", dropped, s.Unfit, because("unfit"))
		counter("messages_unstored", "Wills and retained messages that a failing disk could not take.", s.Unstored, nil)
		for i := range s.Closes {
			reason := because(route.Reason(i).String())
			counter("closes", "Connections ended.", s.Closes[i], reason)
			counter("refusals", "Logins and requests refused.", s.Refusals[i], reason)
		}
	}
}
