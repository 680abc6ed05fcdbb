package broker

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"net"
	"strconv"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/front/mqttsn"
	"github.com/pipit-iot/pipit/broker/internal/front/stream/websocket"
	"github.com/pipit-iot/pipit/broker/internal/keep/shared/cluster"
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
	// MQTTDropDenied acknowledges and drops a denied PUBLISH that no reason code can
	// refuse: one of MQTT 3, or at QoS 0. Otherwise it ends the connection.
	MQTTDropDenied bool
	// MQTTMaxKeepAlive, unless it is 0, is the keep-alive of each MQTT 5 client that
	// asks for a longer one or for none. It is a whole number of seconds.
	MQTTMaxKeepAlive time.Duration
	// TagsAllowKill lets any tag client end Run with the line ##kill.
	TagsAllowKill bool
	// DTLS and MQTTS are the native protocol and MQTT, encrypted. They need the PEM
	// files TLSCert and TLSKey, or else TLS.
	DTLS, MQTTS     string
	TLSCert, TLSKey string
	// MQTTWS is MQTT over WebSocket, and MQTTWSS the same encrypted, like MQTTS.
	MQTTWS, MQTTWSS string
	// MQTTWSOrigins are the web pages that may connect to those two, such as
	// "https://home.example". A request with no Origin needs none.
	MQTTWSOrigins []string
	// TLS holds for MQTTS and MQTTWSS in full. DTLS takes only its Certificates,
	// KeyLogWriter and GetCertificate, which must not block there; Check refuses a TLS that
	// sets conditions on clients which DTLS would not keep. Reload leaves it alone.
	TLS *tls.Config
	// TLSClientCA is a file of authorities whose certificates log a client in, as the
	// user in the common name. It needs Users. Other clients still give a password.
	TLSClientCA string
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
	// DropQoS0 has a subscriber at QoS 0 lose messages when its queue is full. By default
	// it holds publishers back. The losses are counted.
	DropQoS0 bool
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
	MQTTWS, MQTTWSS                 string
}

// MQTTSNOptions tunes the MQTT-SN front. A zero field takes its default.
type MQTTSNOptions struct {
	// Predefined gives the topic behind each id that clients know beforehand.
	Predefined map[uint16]string
	// QoSMinusOne lets anyone publish with no connection.
	QoSMinusOne bool
	// GatewayID is the answer to a search.
	GatewayID uint8
	// Retry is how long an answer is waited for before the first resend.
	Retry time.Duration
	// MaxPacket is the longest packet that clients can receive.
	MaxPacket int
}

// DefaultMQTTSNOptions returns the options that apply unless they are set.
func DefaultMQTTSNOptions() MQTTSNOptions { return MQTTSNOptions(mqttsn.DefaultConfig()) }

// Check names the first field that is malformed, or that contradicts
// another. It opens no file or socket, so Listen may still fail.
func (c Config) Check() error {
	for _, listener := range [][2]string{
		{"Config.Listen", c.Listen}, {"Config.MQTT", c.MQTT}, {"Config.MQTTSN", c.MQTTSN}, {"Config.MHP", c.MHP},
		{"Config.Tags", c.Tags}, {"Config.DTLS", c.DTLS}, {"Config.MQTTS", c.MQTTS}, {"Config.HTTP", c.HTTP},
		{"Config.MQTTWS", c.MQTTWS}, {"Config.MQTTWSS", c.MQTTWSS},
	} {
		if err := checkAddress(listener[1]); err != nil {
			return fmt.Errorf("%s %s: %w", listener[0], listener[1], err)
		}
	}
	if err := cmp.Or(c.checkTLS(), c.checkClientCA(), c.checkOrigins()); err != nil {
		return err
	}
	if _, err := route.Limits(c.Limits).Complete(); err != nil {
		return err
	}
	if d := c.MQTTMaxKeepAlive; d < 0 || d > math.MaxUint16*time.Second || d%time.Second != 0 {
		return fmt.Errorf("Config.MQTTMaxKeepAlive is %v: want whole seconds, up to %d", d, math.MaxUint16)
	}
	if c.NATS.URL != "" && c.Data != "" {
		return errors.New("with Config.NATS everything is kept in JetStream: leave Config.Data out")
	}
	if err := mqttsn.Config(c.MQTTSNOptions).Check(); err != nil {
		return fmt.Errorf("Config.MQTTSNOptions: %w", err)
	}
	if err := cluster.Config(c.NATS).Check(); err != nil {
		return fmt.Errorf("Config.NATS: %w", err)
	}
	return nil
}

func (c Config) checkTLS() error {
	t, encrypted, files := c.TLS, c.DTLS != "" || c.MQTTS != "" || c.MQTTWSS != "", c.TLSCert != "" || c.TLSKey != ""
	switch {
	case !encrypted && (files || t != nil):
		return errors.New("a certificate alone encrypts nothing: add Config.DTLS or Config.MQTTS")
	case c.MQTTWSS != "" && t == nil && (c.TLSCert == "" || c.TLSKey == ""):
		return errors.New("Config.MQTTWSS needs Config.TLSCert and Config.TLSKey: pipit cert makes them")
	case encrypted && t == nil && (c.TLSCert == "" || c.TLSKey == ""):
		return errors.New("Config.DTLS and Config.MQTTS need Config.TLSCert and Config.TLSKey: pipit cert makes them")
	case t == nil:
		return nil
	case files:
		return errors.New("Config.TLS takes the place of Config.TLSCert and Config.TLSKey: give one or the other")
	case len(t.Certificates) == 0 && t.GetCertificate == nil && t.GetConfigForClient == nil:
		return errors.New("Config.TLS has no certificate: set its Certificates or GetCertificate")
	case c.DTLS != "" && (t.MinVersion > tls.VersionTLS12 || t.ClientAuth == tls.RequireAnyClientCert || t.ClientAuth == tls.RequireAndVerifyClientCert ||
		t.VerifyConnection != nil || t.VerifyPeerCertificate != nil || t.GetConfigForClient != nil):
		return errors.New("Config.DTLS is version 1.2 and checks no client: " +
			"Config.TLS cannot require a later version or a client's certificate, nor have a Verify or GetConfigForClient function")
	}
	return nil
}

func (c Config) checkClientCA() error {
	switch t := c.TLS; {
	case c.TLSClientCA == "":
		return nil
	case c.DTLS == "" && c.MQTTS == "" && c.MQTTWSS == "":
		return errors.New("Config.TLSClientCA is for encrypted listeners: add Config.DTLS, Config.MQTTS or Config.MQTTWSS")
	case c.Users == "":
		return errors.New("Config.TLSClientCA logs clients in as users: give Config.Users")
	case t != nil && (t.ClientAuth != tls.NoClientCert || t.GetConfigForClient != nil):
		return errors.New("Config.TLSClientCA takes the place of ClientAuth and GetConfigForClient in Config.TLS: give one or the other")
	}
	return nil
}

func (c Config) checkOrigins() error {
	for _, origin := range c.MQTTWSOrigins {
		if _, err := websocket.ParseOrigin(origin); err != nil {
			return fmt.Errorf("Config.MQTTWSOrigins %q: %w", origin, err)
		}
	}
	if len(c.MQTTWSOrigins) > 0 && c.MQTTWS == "" && c.MQTTWSS == "" {
		return errors.New("Config.MQTTWSOrigins alone lets no page in: add Config.MQTTWS or Config.MQTTWSS")
	}
	return nil
}

func checkAddress(address string) error {
	if address == "" {
		return nil
	}
	if isPort(address) {
		return fmt.Errorf("write 127.0.0.1:%s for this machine, or :%s for every network", address, address)
	}
	if _, port, err := net.SplitHostPort(address); err != nil || !isPort(port) {
		return errors.New("want host:port, with a port up to 65535")
	}
	return nil
}

func isPort(text string) bool {
	_, err := strconv.ParseUint(text, 10, 16)
	return err == nil
}
