package clientflags

import (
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
	ca, keyLog string
	cleartext  bool
}

func (s *security) register(flags *pflag.FlagSet) {
	flags.StringVar(&s.ca, "ca", "", "trust the authorities in this `file` for pipits://, in place of the system's")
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
	if s.keyLog != "" {
		env.Log.Warn("whoever reads the key log can read this client's traffic and password", "file", s.keyLog)
		if c.KeyLog, err = certs.OpenKeyLog(s.keyLog); err == nil {
			c.KeyLog = env.Spool("key_log", c.KeyLog)
		}
	}
	return c, err
}
