package main

import (
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"syscall"

	"github.com/spf13/pflag"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/internal/certs"
)

func (s *settings) registerSecurity(flags *pflag.FlagSet) {
	flags.StringVar(&s.Users, "users", "", "`file` of passwords and permissions, made by pipit user; SIGHUP reloads it")
	flags.StringVar(&s.DTLS, "dtls", "", "UDP `address` for the native protocol under DTLS")
	flags.StringVar(&s.MQTTS, "mqtts", "", "TCP `address` for MQTT under TLS")
	flags.StringVar(&s.MQTTWSS, "mqtt-wss", "", "TCP `address` for MQTT over WebSocket under TLS")
	flags.StringVar(&s.TLSCert, "tls-cert", "", "certificate `file` for --dtls, --mqtts and --mqtt-wss, as pipit cert makes; SIGHUP reloads it")
	flags.StringVar(&s.TLSKey, "tls-key", "", "`file` with the certificate's private key")
	flags.StringVar(&s.TLSClientCA, "tls-client-ca", "", "`file` of authorities whose certificates log a client in, as the user in the common name; SIGHUP reloads it")
	flags.StringVar(&s.keyLog, "key-log", "", "append session secrets to this `file`, so that Wireshark can decode a capture")
	flags.StringVar(&s.HTTP, "http", "", "TCP `address` for /metrics, /healthz and /readyz")
}

func (s *settings) completeSecurity(log *slog.Logger) (err error) {
	if s.keyLog != "" {
		log.Warn("whoever reads the key log can read all encrypted traffic and its passwords", "file", s.keyLog)
		s.KeyLog, err = certs.OpenKeyLog(s.keyLog)
	}
	return err
}

// catchHangups comes before a start that may be slow, or SIGHUP would end it.
func catchHangups() chan os.Signal {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	return hangups
}

func reloadOn(hangups chan os.Signal, b *broker.Broker) (stop func()) {
	var reloader sync.WaitGroup
	reloader.Go(func() {
		for range hangups {
			_ = b.Reload() // it logs the outcome
		}
	})
	return func() {
		signal.Stop(hangups)
		close(hangups)
		reloader.Wait()
	}
}
