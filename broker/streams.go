package broker

import (
	"cmp"
	"context"
	"net"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/front/mhp"
	"github.com/pipit-iot/pipit/broker/internal/front/mqtt"
	"github.com/pipit-iot/pipit/broker/internal/front/stream"
	"github.com/pipit-iot/pipit/broker/internal/front/tags"
	"github.com/pipit-iot/pipit/broker/internal/monitor/sys"
)

// listenStreams binds the protocols that run over plain TCP.
func (b *Broker) listenStreams() error {
	if err := b.listenTCP("MQTT", b.config.MQTT, &b.addrs.MQTT, b.mqttFront()); err != nil {
		return err
	}
	if err := b.listenTCP("MHP", b.config.MHP, &b.addrs.MHP, mhp.Front()); err != nil {
		return err
	}
	return b.listenTCP("tags", b.config.Tags, &b.addrs.Tags, b.tagFront())
}

func (b *Broker) mqttFront() stream.Front {
	return mqtt.Front(mqtt.Options{ReplayRetained: b.config.MQTTReplayRetained})
}

func (b *Broker) tagFront() stream.Front {
	var options tags.Options
	if b.config.TagsAllowKill {
		b.killed = make(chan struct{})
		options.Kill = sync.OnceFunc(func() { close(b.killed) })
	}
	return tags.Front(options)
}

func (b *Broker) listenTCP(name, address string, bound *string, front stream.Front) error {
	if address == "" {
		return nil
	}
	listener, err := b.bindTCP(name, address)
	if err != nil {
		return err
	}
	*bound = listener.Addr().String()
	b.addFront(name, listener, front)
	return nil
}

func (b *Broker) bindTCP(name, address string) (net.Listener, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, bindError(name, address, err)
	}
	return listener, b.adopt(name, listener, listener.Addr().(*net.TCPAddr).AddrPort().Addr())
}

// addFront has Run serve a protocol on a listener.
func (b *Broker) addFront(name string, listener net.Listener, front stream.Front) {
	b.add(name, func(ctx context.Context) error {
		return stream.Serve(ctx, listener, stream.Config{Router: b.router, Front: front, Logger: b.log, OnRefusal: b.monitor.Refused})
	})
}

func (b *Broker) reportUnderSys() error {
	reporter := sys.New(time.Now(), b.router, cmp.Or(b.config.Version, "unknown"))
	b.add("$SYS", func(ctx context.Context) error {
		reporter.Run(ctx)
		return nil
	})
	return nil
}
