package client

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/pipit-iot/pipit/internal/topic"
	"github.com/pipit-iot/pipit/internal/transport/endpoint"
	"github.com/pipit-iot/pipit/internal/transport/link"
	"github.com/pipit-iot/pipit/wire"
)

const defaultKeepAlive = 10 * time.Second

// AutoWindow as Config.Window has both ends pace their packets at the rate that they
// measure, and on a lossy link send early copies of small ones. A broker that is too
// old for it grants a fixed window of up to 1,024.
const AutoWindow = endpoint.AutoWindow

// maxInbox is replaced by tests.
var maxInbox = 128 << 20

// Config sets up a Client. The zero value talks to a broker on this machine.
type Config struct {
	// Broker is host:port or pipit://host:port, 127.0.0.1:50001 by default, or
	// pipits://host:port for DTLS. Given several, separated by commas, the client
	// fails over from one to the next.
	Broker string
	// Name is a random UUID by default. A client that connects with a name that is
	// in use takes it over.
	Name string
	// KeepAlive is 10s by default. The broker gives up on a client after one and a
	// half of it with no packet; an idle client pings on its own.
	KeepAlive time.Duration
	// Window is how many packets may be on their way at once, up to 1,024, or
	// AutoWindow. The default of 1 is stop-and-wait.
	Window int
	// Persistent has the broker keep the subscriptions of this Name, and their
	// messages, while the client is away.
	Persistent bool
	// Will is published by the broker if the client goes without a goodbye.
	Will           *Will
	User, Password string
	// AllowCleartextPassword lets Password leave this machine without DTLS.
	AllowCleartextPassword bool
	// RootCAs vouch for a pipits:// broker. By default they are the system's.
	RootCAs *x509.CertPool
	// KeyLog gets the secrets of DTLS sessions, with which Wireshark decodes them.
	KeyLog io.Writer
	// OnEvent is called for each event in turn, and before any message that follows
	// it is handled. So it should return quickly. It must not close the client.
	OnEvent func(Event)
	// TLS is for pipits://, which is DTLS 1.2 with fixed cipher suites and curves. Its
	// RootCAs, ServerName, Certificates, InsecureSkipVerify, VerifyPeerCertificate,
	// Time and KeyLogWriter are used. RootCAs and KeyLog above take precedence. One with
	// VerifyConnection, GetClientCertificate or a higher MinVersion is refused.
	// A broker that takes one of the Certificates logs the client in by it, whatever User says.
	TLS *tls.Config
	// Lossy makes this client an observer that holds no publisher back. When it falls
	// behind, messages for it are dropped, and MessagesLost events say how many. The
	// rest come once and in order. Use another client for what must not be missed.
	Lossy bool
	// FieldNames is for a program whose users set these fields by other names. With
	// {"RootCAs": "--ca"}, errors say --ca in place of Config.RootCAs.
	FieldNames map[string]string
}

// Will is a message that the broker keeps for a client's disappearance. It must
// fit in one packet with the name and the credentials: about 1,000 bytes.
type Will struct {
	Topic      string
	Payload    []byte
	Retain     bool
	Properties Properties
	// Expiry counts from when the broker publishes the will. 0 is never.
	Expiry time.Duration
}

func (w *Will) addTo(hello *wire.Options) (err error) {
	if w.Expiry < 0 {
		return fmt.Errorf("an expiry of %v is below 0", w.Expiry)
	}
	hello.WillTopic, hello.WillPayload, hello.WillRetain, hello.WillExpiry = w.Topic, bytes.Clone(w.Payload), w.Retain, w.Expiry
	hello.WillProperties, err = w.Properties.encode().with(w.Payload)
	return cmp.Or(topic.CheckName(w.Topic), err)
}

// EventKind says what an Event reports.
type EventKind int

// The kinds of event.
const (
	Connected    = EventKind(endpoint.Connected)
	Disconnected = EventKind(endpoint.Disconnected) // or the first try to connect failed
	MessagesLost = EventKind(endpoint.MessagesLost)
	// LossyUnsupported follows Connected if the broker is too old for Config.Lossy. The
	// client then does the dropping: a slow handler holds nobody back, but a slow link does.
	LossyUnsupported = EventKind(endpoint.LossyUnsupported)
)

func (k EventKind) String() string {
	switch k {
	case Connected:
		return "connected"
	case Disconnected:
		return "disconnected"
	case MessagesLost:
		return "messages lost"
	case LossyUnsupported:
		return "lossy unsupported"
	}
	return fmt.Sprintf("unknown (%d)", int(k))
}

// Event is news about a client's connection.
type Event struct {
	Kind   EventKind
	Broker string
	Err    error  // why it is disconnected
	Lost   uint64 // how many messages were dropped
}

// Check reports what New would refuse, and contacts nobody.
func (c Config) Check() error {
	_, err := c.complete()
	return err
}

// field is what an error calls one of the fields.
func (c *Config) field(name string) string { return cmp.Or(c.FieldNames[name], "Config."+name) }

// complete fills in the defaults, and checks the result.
func (c *Config) complete() (endpoint.Config, error) {
	c.Broker, c.Name = cmp.Or(c.Broker, wire.DefaultAddress), cmp.Or(c.Name, uuid.NewString())
	c.KeepAlive, c.Window = cmp.Or(c.KeepAlive, defaultKeepAlive), cmp.Or(c.Window, 1)
	settings := endpoint.Config{MaxInbox: maxInbox, Hello: wire.Options{
		Name: c.Name, KeepAlive: c.KeepAlive, Window: uint64(c.Window), Persistent: c.Persistent,
		User: c.User, Password: c.Password, Lossy: c.Lossy,
	}}
	if c.KeepAlive < time.Millisecond {
		return settings, fmt.Errorf("a keep-alive of %v is too short", c.KeepAlive)
	}
	if c.Window == AutoWindow {
		settings.Auto, settings.Hello.Window = true, link.MaxAutoWindow
	} else if c.Window < 1 || c.Window > link.MaxWindow {
		return settings, fmt.Errorf("a window of %d is not between 1 and %d", c.Window, link.MaxWindow)
	}
	if c.Lossy && c.Persistent {
		return settings, fmt.Errorf("%s drops the messages that %s is there to keep: choose one", c.field("Lossy"), c.field("Persistent"))
	}
	if err := c.checkTLS(); err != nil {
		return settings, err
	}
	if c.Will != nil {
		if err := c.Will.addTo(&settings.Hello); err != nil {
			return settings, fmt.Errorf("the will: %w", err)
		}
	}
	for written := range strings.SplitSeq(c.Broker, ",") {
		written = strings.TrimSpace(written)
		if err := c.checkAddress(written); err != nil {
			return settings, err
		}
		settings.Brokers = append(settings.Brokers, written)
	}
	return settings, endpoint.CheckHello(settings.Hello)
}
