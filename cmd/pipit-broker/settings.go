package main

import (
	"fmt"
	"log/slog"
	"regexp"
	"strings"

	"github.com/spf13/pflag"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/transport/capture"
)

type settings struct {
	broker.Config
	predefined []string
	keyLog     string
	trace      bool
	overflow   *string
	denied     *string
	flags      *pflag.FlagSet
}

func (s *settings) register(flags *pflag.FlagSet) {
	s.flags = flags
	flags.StringVar(&s.Listen, "listen", broker.DefaultListen, "UDP `address` for the native protocol")
	flags.StringVar(&s.MQTT, "mqtt", "", "TCP `address` for MQTT 3.1, 3.1.1 and 5")
	flags.StringVar(&s.MQTTWS, "mqtt-ws", "", "TCP `address` for MQTT over WebSocket, on any path")
	flags.StringArrayVar(&s.MQTTWSOrigins, "mqtt-ws-origin", nil, "let web pages from this `origin` connect, such as http://localhost:8080; repeatable")
	flags.BoolVar(&s.MQTTReplayRetained, "mqtt-replay-retained", false, "send a resumed MQTT session its retained messages again")
	flags.DurationVar(&s.MQTTMaxKeepAlive, "mqtt-max-keep-alive", 0, "have MQTT 5 clients show a sign of life at least this often; 0 lets each choose")
	s.denied = config.Choice(flags, "mqtt-denied", "close", "whether a denied PUBLISH that MQTT cannot refuse closes its connection or is dropped", "close", "drop")
	flags.StringVar(&s.MHP, "mhp", "", "TCP `address` for the Monster Hunting Protocol")
	flags.StringVar(&s.Tags, "tags", "", "TCP `address` for the tag protocol")
	flags.BoolVar(&s.TagsAllowKill, "tags-allow-kill", false, "let any tag client stop the broker with ##kill")
	flags.BoolVar(&s.AllowAnonymous, "allow-anonymous", false, "listen beyond loopback with no users file")
	flags.StringVar(&s.Data, "data", "", "`folder` that keeps retained messages, persistent sessions and wills")
	flags.BoolVar(&s.trace, "trace", false, "print every message received")
	flags.StringVar(&s.Capture, "capture", "", "pcapng `file` to write the native protocol's packets to")
	config.SizeVar(flags, &s.CaptureLimit, "max-capture", capture.DefaultLimit, "size at which the capture stops growing")
	s.registerSecurity(flags)
	s.registerMQTTSN(flags)
	s.registerNATS(flags)
	s.registerLimits(flags)
}

func (s *settings) registerLimits(flags *pflag.FlagSet) {
	l, d := &s.Limits, broker.DefaultLimits()
	config.SizeVar(flags, &l.Message, "max-message", d.Message, "limit for one message")
	config.SizeVar(flags, &l.Topic, "max-topic", d.Topic, "limit for a topic name or filter")
	flags.IntVar(&l.Levels, "max-levels", d.Levels, "limit for the levels of a topic name or filter")
	config.SizeVar(flags, &l.Queue, "max-queue", d.Queue, "limit for a connected subscriber's queue")
	config.SizeVar(flags, &l.Backlog, "max-backlog", d.Backlog, "limit for what a persistent session is owed")
	flags.DurationVar(&l.Absence, "max-absence", d.Absence, "how long a persistent session may stay away")
	flags.IntVar(&l.Sessions, "max-sessions", d.Sessions, "limit for sessions, connected or not")
	flags.IntVar(&l.Subscriptions, "max-subscriptions", d.Subscriptions, "limit for one session's subscriptions")
	config.SizeVar(flags, &l.Memory, "max-memory", d.Memory, "limit for all queues and half-assembled messages")
	config.SizeVar(flags, &l.Retained, "max-retained", d.Retained, "limit for all retained messages")
	config.SizeVar(flags, &l.Names, "max-names", d.Names, "limit for all sessions' topics, filters and wills")
	flags.DurationVar(&l.Stall, "max-stall", d.Stall, "how long a subscriber may hold publishers back with no progress")
	s.overflow = config.Choice(flags, "qos0-overflow", "hold", "whether a full QoS 0 subscriber holds publishers back or loses messages", "hold", "drop")
}

var zeroOrLess = regexp.MustCompile(`^(-|0[a-zA-Z]*$)`)

// checkLimits refuses a 0, which people write for "no limit" and which the library
// would take for the default.
func (s *settings) checkLimits() (err error) {
	s.flags.VisitAll(func(flag *pflag.Flag) {
		if strings.HasPrefix(flag.Name, "max-") && zeroOrLess.MatchString(flag.Value.String()) {
			err = fmt.Errorf("--%s %s: want a limit above zero, such as %s", flag.Name, flag.Value, flag.DefValue)
		}
	})
	if longest := broker.DefaultLimits().Topic; s.Limits.Topic > longest {
		return fmt.Errorf("--max-topic: only %d bytes fit in a packet", longest)
	}
	return err
}

// listeners names each bound address after its flag.
func listeners(a broker.Addrs) (bound []slog.Attr) {
	for _, listener := range [][2]string{
		{"listen", a.Native}, {"mqtt", a.MQTT}, {"mqtt-sn", a.MQTTSN}, {"mhp", a.MHP}, {"tags", a.Tags},
		{"dtls", a.DTLS}, {"mqtts", a.MQTTS}, {"mqtt-ws", a.MQTTWS}, {"mqtt-wss", a.MQTTWSS}, {"http", a.HTTP},
	} {
		if listener[1] != "" {
			bound = append(bound, slog.String(listener[0], listener[1]))
		}
	}
	return bound
}
