package cluster

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"time"
)

// Config says where NATS is and how to use it. Zero fields take their defaults.
type Config struct {
	URL string // several, comma-separated, to fail over
	// Site tells groups of brokers on one NATS apart. It begins every subject.
	Site string
	// Replicas is how many NATS servers keep the stream. 0 leaves an existing
	// stream alone, and makes a new one with 3 on a NATS cluster, else with 1.
	Replicas int
	// History is the size of the stream above which its oldest messages go.
	History int64

	User, Password, Token string
	Credentials           string      // a .creds file
	CA, Cert, Key         string      // PEM files
	TLS                   *tls.Config // in place of those files; turns TLS on

	Lease  time.Duration // how long a broker may write nothing before it is taken for dead
	Outage time.Duration // how long a broker keeps its clients while it cannot use NATS
	Wait   time.Duration // how long Join waits for NATS
}

var validSite = regexp.MustCompile(`^[a-z0-9_-]{1,64}$`)

// DefaultConfig returns the settings that apply unless they are set.
func DefaultConfig() Config {
	return Config{Site: "pipit", History: 1 << 30, Lease: 6 * time.Second, Outage: 15 * time.Second, Wait: 30 * time.Second}
}

func (c Config) complete() Config {
	d := DefaultConfig()
	c.Site, c.History = cmp.Or(c.Site, d.Site), cmp.Or(c.History, d.History)
	c.Lease, c.Outage, c.Wait = cmp.Or(c.Lease, d.Lease), cmp.Or(c.Outage, d.Outage), cmp.Or(c.Wait, d.Wait)
	return c
}

// Check names the first setting that is wrong whatever NATS says.
func (c Config) Check() error {
	c = c.complete()
	switch {
	case c.URL == "" && c != DefaultConfig():
		return errors.New("there are settings for NATS, but no address: add Config.NATS.URL")
	case !validSite.MatchString(c.Site):
		return fmt.Errorf("the NATS site %.80q is not valid: use up to 64 lower-case letters, digits, - and _", c.Site)
	case c.Replicas < 0 || c.Replicas > 5:
		return fmt.Errorf("NATS cannot keep %d replicas: choose 1 to 5", c.Replicas)
	case c.History < 0 || c.Outage < 0 || c.Wait < 0:
		return errors.New("the NATS history, outage and wait must not be negative")
	case c.Lease < 100*time.Millisecond:
		return fmt.Errorf("a NATS lease of %v is too short: choose 100ms or more", c.Lease)
	case (c.Cert == "") != (c.Key == ""):
		return errors.New("a client certificate for NATS needs both its certificate file and its key file")
	}
	return checkURLs(c.URL)
}

// errMalformed quotes nothing, since any part of such an address may be its password.
var errMalformed = errors.New("the NATS address is malformed: write nats://HOST:PORT, or nats://USER:PASSWORD@HOST:PORT with the login percent-encoded")

// checkURLs also refuses a login that a comma, /, ? or # cuts in two, whose first
// half would be taken for a host, looked up and logged.
func checkURLs(urls string) error {
	for i, address := range strings.Split(urls, ",") {
		address = strings.TrimSpace(address)
		if !strings.Contains(address, "://") {
			if i > 0 && strings.Contains(address, "@") {
				return errMalformed
			}
			address = "nats://" + address
		}
		if u, err := url.Parse(address); err != nil || strings.Contains(u.EscapedPath()+u.RawQuery+u.EscapedFragment(), "@") {
			return errMalformed
		}
	}
	return nil
}

// beat is how often an idle broker renews its lease, and looks at the others'.
func (c *Config) beat() time.Duration { return c.Lease / 6 }

// timeout is how long NATS may take over one request.
func (c *Config) timeout() time.Duration { return max(c.Lease/3, time.Second) }
