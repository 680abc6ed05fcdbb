package commands

import (
	"fmt"
	"reflect"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/pipit-iot/pipit/client"
)

// messageFlags say what pub sends with each payload.
type messageFlags struct {
	retain      bool
	expiry      time.Duration
	properties  client.Properties
	correlation string
	user        []string
}

func (m *messageFlags) register(flags *pflag.FlagSet) {
	flags.BoolVar(&m.retain, "retain", false, "have the broker keep it for later subscribers; an empty message clears it")
	flags.DurationVar(&m.expiry, "expiry", 0, "drop a message that is this old and still undelivered; 0 is never")
	flags.StringArrayVar(&m.user, "property", nil, "add a user property, as `NAME=VALUE`; repeatable")
	flags.StringVar(&m.properties.ContentType, "content-type", "", "the payload's `type`, such as application/json")
	flags.BoolVar(&m.properties.UTF8, "utf8", false, "mark the payload as UTF-8 text")
	flags.StringVar(&m.properties.ResponseTopic, "response-topic", "", "ask for an answer on this `topic`")
	flags.StringVar(&m.correlation, "correlation-data", "", "`text` that ties an answer to its request")
}

func (m *messageFlags) options() ([]client.Option, error) {
	if m.expiry < 0 {
		return nil, fmt.Errorf("--expiry %s: want 0 or more", m.expiry)
	}
	properties := m.properties
	if m.correlation != "" {
		properties.CorrelationData = []byte(m.correlation)
	}
	for _, pair := range m.user {
		name, value, found := strings.Cut(pair, "=")
		if !found {
			return nil, fmt.Errorf("--property %.80q: want NAME=VALUE", pair)
		}
		properties.User = append(properties.User, client.UserProperty{Name: name, Value: value})
	}
	var options []client.Option
	if m.retain {
		options = append(options, client.Retain())
	}
	if m.expiry > 0 {
		options = append(options, client.Expiry(m.expiry))
	}
	if !reflect.ValueOf(properties).IsZero() {
		options = append(options, client.WithProperties(properties))
	}
	return options, properties.Check()
}
