package client

import (
	"errors"
	"net/netip"
	"testing"
)

// No client is started, as these addresses are not this machine's.
func TestPasswordStaysOffTheNetwork(t *testing.T) {
	for broker, refused := range map[string]bool{
		"192.0.2.1:1": true, "pipit://[2001:db8::1]": true, "[::ffff:192.0.2.1]:1": true, "pipits://192.0.2.1, 192.0.2.1": true,
		"pipits://192.0.2.1": false, "127.0.0.2:1": false, "[::1]:1": false, "[::ffff:127.0.0.1]:1": false,
	} {
		if _, err := (&Config{Broker: broker, User: "a", Password: "b"}).complete(); errors.Is(err, errCleartext) != refused {
			t.Errorf("%s: %v", broker, err)
		}
		for _, harmless := range []Config{{Broker: broker}, {Broker: broker, User: "a", Password: "b", AllowCleartextPassword: true}} {
			if _, err := harmless.complete(); err != nil {
				t.Errorf("%+v: %v", harmless, err)
			}
		}
	}
}

func TestNameIsJudgedByItsAddress(t *testing.T) {
	config := Config{User: "a", Password: "b"}
	if err := config.checkCleartext(address{host: "localhost"}, netip.MustParseAddr("192.0.2.1")); !errors.Is(err, errCleartext) {
		t.Errorf("a local name for another machine: %v", err)
	}
	if err := config.checkCleartext(address{host: "broker.example"}, netip.IPv6Loopback()); err != nil {
		t.Errorf("another name for this machine: %v", err)
	}
}
