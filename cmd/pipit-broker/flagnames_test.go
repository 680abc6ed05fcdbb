package main

import "testing"

func TestFieldsBecomeFlagsOutsideQuotes(t *testing.T) {
	for text, want := range map[string]string{
		`Config.MQTTS needs Config.TLSCert`:            `--mqtts needs --tls-cert`,
		`the reason "Config.MQTT is"`:                  `the reason "Config.MQTT is"`,
		`Config.MQTT "a\" Config.MQTT \\" Config.Data`: `--mqtt "a\" Config.MQTT \\" --data`,
		`Config.MQTT "" Config.Data "Config.MQTT`:      `--mqtt "" --data "Config.MQTT`,
	} {
		if got := nameFlags(text); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
