package clientflags

import (
	"crypto/tls"
	"strings"

	"github.com/spf13/pflag"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/certs"
	"github.com/pipit-iot/pipit/internal/cli/config"
)

// flagNames has the client's errors name the flags that set its fields.
var flagNames = map[string]string{
	"RootCAs": "--ca", "AllowCleartextPassword": "--allow-cleartext-password", "Lossy": "--lossy", "Persistent": "--persistent",
}

// security holds the flags about encryption.
type security struct {
	ca, cert, key, keyLog string
	cleartext             bool
}

func (s *security) register(flags *pflag.FlagSet) {
	flags.StringVar(&s.ca, "ca", "", "trust the authorities in this `file` for pipits://, in place of the system's")
	flags.StringVar(&s.cert, "cert", "", "log in to a pipits:// broker with the certificate in this `file`, as pipit cert --client makes")
	flags.StringVar(&s.key, "key", "", "`file` with the private key of --cert")
	flags.StringVar(&s.keyLog, "key-log", "", "append DTLS secrets to this `file`, so that Wireshark can decode a capture")
	flags.BoolVar(&s.cleartext, "allow-cleartext-password", false, "send the password to another machine even without pipits://")
}

func (s *security) secure(env config.Env, c client.Config) (_ client.Config, err error) {
	c.AllowCleartextPassword = s.cleartext
	c.FieldNames = flagNames
	if s.ca != "" {
		if !strings.Contains(c.Broker, "pipits://") {
			env.Log.Warn("--ca has no effect and nothing is encrypted, as --broker does not start with pipits://")
		}
		if c.RootCAs, err = certs.LoadPool(s.ca); err != nil {
			return c, config.Usagef("--ca: %w", err)
		}
	}
	if c.TLS, err = s.certificate(c.Broker); err != nil {
		return c, err
	}
	if s.keyLog != "" {
		env.Log.Warn("whoever reads the key log can read this client's traffic and password", "file", s.keyLog)
		if c.KeyLog, err = certs.OpenKeyLog(s.keyLog); err == nil {
			c.KeyLog = env.Spool("key_log", c.KeyLog)
		}
	}
	return c, err
}

// certificate returns nil if none is given.
func (s *security) certificate(broker string) (*tls.Config, error) {
	switch {
	case s.cert == "" && s.key == "":
		return nil, nil
	case s.cert == "" || s.key == "":
		return nil, config.Usagef("--cert and --key go together: pipit cert --client makes both")
	case !strings.Contains(broker, "pipits://"):
		return nil, config.Usagef("--cert is shown only under encryption: start --broker with pipits://")
	}
	pair, err := certs.LoadPair(s.cert, s.key)
	if err != nil {
		return nil, config.Usagef("--cert and --key: %w", err)
	}
	return &tls.Config{Certificates: []tls.Certificate{pair}}, nil
}
