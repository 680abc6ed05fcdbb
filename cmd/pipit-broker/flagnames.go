package main

import (
	"context"
	"errors"
	"log/slog"
	"regexp"
	"strings"

	"github.com/pipit-iot/pipit/internal/spool"
)

// flagNames turns the fields that package broker names in its errors and warnings
// into this program's flags. A name must come before any that is its prefix.
var flagNames = strings.NewReplacer(
	"Config.AllowAnonymous", "--allow-anonymous",
	"Config.DTLS", "--dtls",
	"Config.Data", "--data",
	"Config.DropQoS0", "--qos0-overflow drop",
	"Config.HTTP", "--http",
	"Config.Listen", "--listen",
	"Config.MHP", "--mhp",
	"Config.MQTTMaxKeepAlive", "--mqtt-max-keep-alive",
	"Config.MQTTSNOptions.QoSMinusOne", "--mqtt-sn-qos-minus-one",
	"Config.MQTTSNOptions: ", "",
	"Config.MQTTSN", "--mqtt-sn",
	"Config.MQTTS", "--mqtts",
	"Config.MQTTWSOrigins", "--mqtt-ws-origin",
	"Config.MQTTWSS", "--mqtt-wss",
	"Config.MQTTWS", "--mqtt-ws",
	"Config.MQTT", "--mqtt",
	"Config.NATS.URL", "--nats URL",
	"Config.NATS: ", "",
	"Config.NATS", "--nats",
	"Config.TLSCert", "--tls-cert",
	"Config.TLSClientCA", "--tls-client-ca",
	"Config.TLSKey", "--tls-key",
	"Config.TagsAllowKill", "--tags-allow-kill",
	"Config.Tags", "--tags",
	"Config.Users", "--users FILE",
)

// quotedOrNot splits a text at the strings that %q wrote. One that was cut off runs to the end.
var quotedOrNot = regexp.MustCompile(`"(?:[^"\\]|\\.)*"?|[^"]+`)

// nameFlags leaves quoted text alone, since that is a client's or the user's own.
func nameFlags(text string) string {
	if !strings.Contains(text, "Config.") {
		return text
	}
	return quotedOrNot.ReplaceAllStringFunc(text, func(part string) string {
		if part[0] == '"' {
			return part
		}
		return flagNames.Replace(part)
	})
}

func inFlags(err error) error {
	if err == nil {
		return nil
	}
	return errors.New(nameFlags(err.Error()))
}

// flagHandler rewrites a warning's message, detail and remedy. Its other attributes
// may be a client's own text.
type flagHandler struct{ spool.Spooled }

func (h flagHandler) Handle(ctx context.Context, record slog.Record) error {
	if record.Level < slog.LevelWarn {
		return h.Spooled.Handle(ctx, record)
	}
	rewritten := slog.NewRecord(record.Time, record.Level, nameFlags(record.Message), record.PC)
	for attr := range record.Attrs {
		if (attr.Key == "detail" || attr.Key == "remedy") && attr.Value.Kind() == slog.KindString {
			attr.Value = slog.StringValue(nameFlags(attr.Value.String()))
		}
		rewritten.AddAttrs(attr)
	}
	return h.Spooled.Handle(ctx, rewritten)
}

func (h flagHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return flagHandler{h.Spooled.WithAttrs(attrs).(spool.Spooled)}
}

func (h flagHandler) WithGroup(name string) slog.Handler {
	return flagHandler{h.Spooled.WithGroup(name).(spool.Spooled)}
}
