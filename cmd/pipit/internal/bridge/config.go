package bridge

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/topic"
	"github.com/pipit-iot/pipit/internal/transport/link"
)

// Config describes a bridge. Its errors name the flags of pipit bridge.
type Config struct {
	Local, Remote Broker
	// Name is that of the session on each broker, and a level of the bridge's own topics.
	Name string
	// Out and In are filters in the local broker's names.
	Out, In []string
	// Prefix goes before each topic on the remote broker.
	Prefix    string
	Window    int
	KeepAlive time.Duration
	// MaxAge is that of the oldest message that MQTT subscribers get under its own topic, or 0 for any.
	MaxAge time.Duration
	// Buffer bounds the bytes that wait from each MQTT broker. A native one is told to wait.
	Buffer                 int
	AllowCleartextPassword bool
	Logger                 *slog.Logger
}

// Broker is how one side is reached.
type Broker struct {
	URL            string
	User, Password string
	TLS            *tls.Config // its RootCAs and Certificates
}

const (
	longestName = 128
	leastBuffer = 64 << 10
)

var errCleartext = errors.New("the password would cross the network in the clear")

func (b Broker) isMQTT() bool {
	return strings.HasPrefix(b.URL, "mqtt://") || strings.HasPrefix(b.URL, "mqtts://")
}

// Encrypted reports whether the URL asks for TLS or DTLS.
func (b Broker) Encrypted() bool {
	return strings.HasPrefix(b.URL, "mqtts://") || strings.HasPrefix(b.URL, "pipits://")
}

// mqttAddress returns the host and the port.
func (b Broker) mqttAddress() (host, port string, err error) {
	u, err := url.Parse(b.URL)
	if err != nil || u.Hostname() == "" || strings.Contains(u.Host, ",") || strings.Trim(u.Path, "/")+u.RawQuery+u.Fragment != "" {
		return "", "", fmt.Errorf("%q is not one host and its port; write it like mqtt://127.0.0.1:1883", b.URL)
	}
	if port = cmp.Or(u.Port(), "1883"); u.Port() == "" && b.Encrypted() {
		port = "8883"
	}
	if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 {
		return "", "", fmt.Errorf("%q has no port from 1 to 65535", b.URL)
	}
	return u.Hostname(), port, nil
}

// checkCleartext goes by the IP address, as a name may stand for any machine.
func (c *Config) checkCleartext(b Broker, host string) error {
	ip, err := netip.ParseAddr(host)
	if ip = ip.Unmap(); err != nil || b.Password == "" || b.Encrypted() || c.AllowCleartextPassword || ip.IsLoopback() || ip.IsUnspecified() {
		return nil
	}
	return fmt.Errorf("%w to %s: use mqtts://, or --allow-cleartext-password", errCleartext, host)
}

// Check reports what Run would refuse, and contacts nobody.
func (c *Config) Check() error {
	switch {
	case c.Name == "":
		return errors.New("give the bridge a --name, under which both brokers keep its messages")
	case len(c.Name) > longestName || strings.Contains(c.Name, "/") || checkMQTTTopic(c.Name) != nil:
		return fmt.Errorf("--name %.80q: want one level of a topic, of up to %d bytes and without /, + or #", c.Name, longestName)
	case len(c.Out)+len(c.In) == 0:
		return errors.New("nothing to copy: give --out FILTER, --in FILTER or both")
	case c.Prefix != "" && (checkMQTTTopic(c.Prefix) != nil || c.Prefix[0] == '$'):
		return fmt.Errorf("--prefix %.80q: want the first levels of a topic, such as site1, without + or # and not under $", c.Prefix)
	case c.KeepAlive <= 0:
		return fmt.Errorf("--keepalive %s: want a duration above zero, such as 10s", c.KeepAlive)
	case c.Window != client.AutoWindow && (c.Window < 1 || c.Window > link.MaxWindow):
		return fmt.Errorf("--window %d: want 1 to %d, or auto", c.Window, link.MaxWindow)
	case c.MaxAge < 0:
		return fmt.Errorf("--max-age %s: want 0 or more", c.MaxAge)
	case c.Buffer < leastBuffer:
		return fmt.Errorf("--buffer %d: want 64KiB or more", c.Buffer)
	}
	if err := cmp.Or(checkFilters("--out", c.Out), checkFilters("--in", c.In), c.checkBroker("local", c.Local), c.checkBroker("remote", c.Remote)); err != nil {
		return err
	}
	if c.Local.URL == c.Remote.URL {
		return fmt.Errorf("--local and --remote are both %s: a bridge joins two brokers", c.Local.URL)
	}
	return nil
}

func checkFilters(flag string, filters []string) error {
	for _, filter := range filters {
		if err := topic.CheckFilter(filter); err != nil {
			return fmt.Errorf("%s: %w", flag, err)
		}
		if strings.HasPrefix(filter, topic.SharePrefix) {
			return fmt.Errorf("%s %.80q: a group would get the bridge's own messages back, and loop", flag, filter)
		}
		if strings.ContainsFunc(filter, unfitForMQTT) {
			return fmt.Errorf("%s %.80q: it holds a control character", flag, filter)
		}
	}
	return nil
}

func (c *Config) checkBroker(side string, b Broker) (err error) {
	scheme, _, found := strings.Cut(b.URL, "://")
	switch {
	case b.URL == "":
		return fmt.Errorf("give the %s broker with --%[1]s, such as pipit://host or mqtt://host", side)
	case strings.Contains(b.URL, "@"): // not quoted, because it may hold a password
		return fmt.Errorf("--%s takes no login: use --%[1]s-user and %s", side, PasswordVariable(side))
	case b.isMQTT():
		var host string
		if host, _, err = b.mqttAddress(); err == nil {
			err = c.checkCleartext(b, host)
		}
	case found && scheme != "pipit" && scheme != "pipits", strings.Trim(b.URL, "0123456789") == "":
		err = fmt.Errorf("%q: want pipit://, pipits://, mqtt:// or mqtts://, and a host", b.URL)
	default:
		err = c.native(side, b).Check()
	}
	if err != nil {
		return fmt.Errorf("--%s: %w", side, err)
	}
	return nil
}

// PasswordVariable names the variable with the password for the side "local" or "remote".
func PasswordVariable(side string) string { return "PIPIT_" + strings.ToUpper(side) + "_PASSWORD" }

func (c *Config) native(side string, b Broker) client.Config {
	return client.Config{
		Broker: b.URL, Name: c.Name, Persistent: true, Window: c.Window, KeepAlive: c.KeepAlive,
		User: b.User, Password: b.Password, TLS: b.TLS, AllowCleartextPassword: c.AllowCleartextPassword,
		FieldNames: map[string]string{"RootCAs": "--" + side + "-ca", "AllowCleartextPassword": "--allow-cleartext-password"},
	}
}

// hostOf returns the host of host:port.
func hostOf(address string) string {
	host, _, _ := net.SplitHostPort(address)
	return host
}

// unfitForMQTT reports a character on which a broker may hang up [MQTT5 section 1.5.4], as Mosquitto does.
func unfitForMQTT(r rune) bool {
	return unicode.IsControl(r) || r > unicode.MaxLatin1 && unicode.Is(unicode.Noncharacter_Code_Point, r)
}

func checkMQTTTopic(name string) error {
	if len(name) >= 1<<16 || strings.ContainsFunc(name, unfitForMQTT) {
		return fmt.Errorf("%w: it is too long for MQTT, or holds a control character", topic.ErrInvalid)
	}
	return topic.CheckName(name)
}
