package broker

import (
	"io"
	"log/slog"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/wire"
)

// DefaultListen is where the native protocol listens unless Config says otherwise.
const DefaultListen = wire.DefaultAddress

// Config sets up a Broker. The zero value serves the native protocol to this
// machine alone, and keeps everything in memory. Addresses are host:port, and
// port 0 picks a free one.
type Config struct {
	// Listen is the native protocol's UDP address.
	Listen string
	// MQTT, MQTTSN, MHP and Tags are further listeners, each off unless given.
	MQTT, MQTTSN, MHP, Tags string
	// MQTTReplayRetained sends a resumed MQTT session the retained messages of its
	// filters, which the standard does only on subscribing.
	MQTTReplayRetained bool
	// TagsAllowKill lets any tag client end Run with the line ##kill.
	TagsAllowKill bool
	// DTLS and MQTTS are the native protocol and MQTT, encrypted. They need the PEM
	// files TLSCert and TLSKey.
	DTLS, MQTTS     string
	TLSCert, TLSKey string
	// KeyLog gets the secrets of encrypted sessions, with which Wireshark decodes them.
	KeyLog io.Writer
	// HTTP serves /metrics, /healthz and /readyz.
	HTTP string

	// Users is a file of passwords and permissions, as `pipit user` writes it. With
	// none, everyone may do everything.
	Users string
	// AllowAnonymous lets a broker with no users listen beyond loopback.
	AllowAnonymous bool

	// Data is a folder for retained messages, persistent sessions and wills. What
	// belongs there is acknowledged only once it is synced.
	Data string
	// NATS shares all that, and the messages, with other brokers, in place of Data.
	NATS NATS

	Limits Limits
	// Version is what $SYS/broker/version reports.
	Version string
	// MQTTSNOptions applies if MQTTSN is given.
	MQTTSNOptions MQTTSNOptions
	// Capture is a pcapng file to write the packets of Listen to. It stops growing
	// at CaptureLimit bytes, 64 MiB by default.
	Capture      string
	CaptureLimit int64
	// Trace gets a line for every message that is received.
	Trace io.Writer
	// Logger is silent by default. It, Trace and KeyLog are each called from a queue,
	// so one that blocks loses lines and holds nothing up. A stop flushes them.
	Logger *slog.Logger
}

// Limits bounds what a broker holds. A zero field takes its default.
type Limits struct {
	Message       int           // bytes in a payload
	Topic         int           // bytes in a topic name or filter, at most 1,024
	Levels        int           // levels in a topic name or filter
	Queue         int           // bytes queued for a connected subscriber
	Backlog       int64         // bytes owed to a persistent session
	Absence       time.Duration // how long a persistent session may stay away
	Sessions      int           // connected and absent ones together
	Subscriptions int           // of one session
	Memory        int64         // bytes in all queues and half-assembled messages
	Retained      int64         // bytes in all retained messages
	Names         int64         // bytes in all sessions' topics, filters and wills
	Stall         time.Duration // how long a subscriber may hold others back with no progress
}

// DefaultLimits returns the limits that apply unless they are set.
func DefaultLimits() Limits { return Limits(route.DefaultLimits()) }

// Addrs holds the addresses that a broker is bound to. One that is off is empty.
type Addrs struct {
	Native, MQTT, MQTTSN, MHP, Tags string
	DTLS, MQTTS, HTTP               string
}
