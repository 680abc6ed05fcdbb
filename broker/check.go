package broker

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"strconv"

	"github.com/pipit-iot/pipit/broker/internal/front/mqttsn"
	"github.com/pipit-iot/pipit/broker/internal/keep/shared/cluster"
)

// Check names the first address or option that is malformed, or that contradicts
// another. It opens no file or socket, so Listen may still fail.
func (c Config) Check() error {
	for _, listener := range [][2]string{
		{"listen", c.Listen}, {"mqtt", c.MQTT}, {"mqtt-sn", c.MQTTSN}, {"mhp", c.MHP}, {"tags", c.Tags},
		{"dtls", c.DTLS}, {"mqtts", c.MQTTS}, {"http", c.HTTP},
	} {
		if err := checkAddress(listener[1]); err != nil {
			return fmt.Errorf("--%s %s: %w", listener[0], listener[1], err)
		}
	}
	switch encrypted := c.DTLS != "" || c.MQTTS != ""; {
	case encrypted && (c.TLSCert == "" || c.TLSKey == ""):
		return errors.New("--dtls and --mqtts need --tls-cert and --tls-key: pipit cert makes them")
	case !encrypted && (c.TLSCert != "" || c.TLSKey != ""):
		return errors.New("a certificate alone encrypts nothing: add --dtls or --mqtts")
	case c.NATS.URL != "" && c.Data != "":
		return errors.New("with --nats everything is kept in JetStream: leave --data out")
	}
	return cmp.Or(mqttsn.Config(c.MQTTSNOptions).Check(), cluster.Config(c.NATS).Check())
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
