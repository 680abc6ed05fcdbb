package broker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/front/mhp"
	"github.com/pipit-iot/pipit/broker/internal/front/mqtt"
	"github.com/pipit-iot/pipit/broker/internal/front/mqttsn"
	"github.com/pipit-iot/pipit/broker/internal/front/native"
	"github.com/pipit-iot/pipit/broker/internal/front/stream"
	"github.com/pipit-iot/pipit/broker/internal/front/stream/websocket"
	"github.com/pipit-iot/pipit/broker/internal/front/tags"
	"github.com/pipit-iot/pipit/broker/internal/monitor/sys"
	"github.com/pipit-iot/pipit/internal/transport/capture"
	"github.com/pipit-iot/pipit/internal/transport/dtlsio"
	"github.com/pipit-iot/pipit/internal/transport/udpio"
)

func (b *Broker) listenNative() error {
	conn, err := b.bindUDP("the native protocol", b.config.Listen)
	if err != nil {
		return err
	}
	if conn, err = b.record(conn); err != nil {
		return err
	}
	b.addrs.Native = conn.LocalAddr().String()
	b.addNative("the native protocol", conn, native.Config{Name: "native"})
	return nil
}

// record has conn's traffic captured, if that was asked for. It comes after the
// bind, so that a second broker started by mistake leaves the first one's file alone.
func (b *Broker) record(conn udpio.Conn) (udpio.Conn, error) {
	if b.config.Capture == "" {
		return conn, nil
	}
	file, err := capture.Create(b.config.Capture, b.config.CaptureLimit, b.log)
	if err != nil {
		return nil, err
	}
	b.cleanups = append(b.cleanups, file.Close)
	return file.Tap(conn), nil
}

func (b *Broker) listenDTLS() error {
	if b.config.DTLS == "" {
		return nil
	}
	socket, err := b.bindUDP("DTLS", b.config.DTLS)
	if err != nil {
		return err
	}
	b.addrs.DTLS = socket.LocalAddr().String()
	server := dtlsio.NewServer(socket, dtlsio.ServerConfig{TLS: b.tlsConfig(), Log: b.log, AskCertificates: b.config.TLSClientCA != ""})
	b.cleanups = append(b.cleanups, func() error { _ = server.Close(); return nil }) // for its goroutine; the socket has a cleanup of its own
	b.addNative("DTLS", server, native.Config{Name: "dtls", MaxPacket: dtlsio.MaxPayload, Tunnels: server, Certify: b.certifier("dtls")})
	return nil
}

func (b *Broker) addNative(name string, conn udpio.Conn, config native.Config) {
	config.Router, config.Logger, config.OnRTT = b.router, b.log, b.monitor.RoundTrips(config.Name)
	front := native.New(config, conn)
	b.monitor.WatchPackets(config.Name, &front.Counters)
	b.add(name, func(ctx context.Context) error { return front.Serve(ctx, conn) })
}

func (b *Broker) listenMQTTSN() error {
	const name = "MQTT-SN"
	if b.config.MQTTSN == "" {
		return nil
	}
	conn, err := b.bindUDP(name, b.config.MQTTSN)
	if err != nil {
		return err
	}
	front, err := mqttsn.New(b.router, conn, mqttsn.Config(b.config.MQTTSNOptions), b.log)
	if err != nil {
		return err
	}
	b.addrs.MQTTSN = conn.LocalAddr().String()
	b.add(name, front.Serve)
	return nil
}

// streamListener is a protocol on TCP.
type streamListener struct {
	name, address string
	bound         *string
	front         stream.Front
	encrypted     bool
	webSocket     *websocket.Config
}

func (b *Broker) listenStreams() error {
	c, a := &b.config, &b.addrs
	web := &websocket.Config{Subprotocols: []string{"mqtt", "mqttv3.1"}, Origins: slices.Clone(c.MQTTWSOrigins), OriginsSetting: "Config.MQTTWSOrigins"}
	for _, l := range []streamListener{
		{"MQTT", c.MQTT, &a.MQTT, b.mqttFront("mqtt"), false, nil},
		{"MHP", c.MHP, &a.MHP, mhp.Front(), false, nil},
		{"tags", c.Tags, &a.Tags, b.tagFront(), false, nil},
		{"MQTT under TLS", c.MQTTS, &a.MQTTS, b.mqttFront("mqtts"), true, nil},
		{"MQTT over WebSocket", c.MQTTWS, &a.MQTTWS, b.mqttFront("mqtt-ws"), false, web},
		{"MQTT over WebSocket under TLS", c.MQTTWSS, &a.MQTTWSS, b.mqttFront("mqtt-wss"), true, web},
	} {
		if err := b.listenStream(l); err != nil {
			return err
		}
	}
	return nil
}

func (b *Broker) listenStream(l streamListener) error {
	if l.address == "" {
		return nil
	}
	listener, err := b.bindTCP(l.name, l.address)
	if err != nil {
		return err
	}
	*l.bound = listener.Addr().String()
	config := stream.Config{Router: b.router, Front: l.front, WebSocket: l.webSocket, Logger: b.log, OnRefusal: b.monitor.Refused}
	if l.encrypted {
		listener, config.Certify = stream.TLSListener(listener, b.askCertificates(b.tlsConfig())), b.certifier(l.front.Name)
	}
	b.add(l.name, func(ctx context.Context) error { return stream.Serve(ctx, listener, config) })
	return nil
}

func (b *Broker) mqttFront(name string) stream.Front {
	front := mqtt.Front(mqtt.Options{
		ReplayRetained: b.config.MQTTReplayRetained, DropDenied: b.config.MQTTDropDenied, MaxKeepAlive: b.config.MQTTMaxKeepAlive,
	})
	front.Name = name
	return front
}

func (b *Broker) tagFront() stream.Front {
	var options tags.Options
	if b.config.TagsAllowKill {
		options.Kill = b.stop
	}
	return tags.Front(options)
}

func (b *Broker) listenHTTP() error {
	if b.config.HTTP == "" {
		return nil
	}
	listener, err := b.bindTCP("HTTP", b.config.HTTP)
	if err != nil {
		return err
	}
	b.addrs.HTTP = listener.Addr().String()
	b.monitor.WatchRouter(b.router.Stats)
	b.add("HTTP", func(ctx context.Context) error { return b.monitor.Serve(ctx, listener, b.log) })
	return nil
}

func (b *Broker) reportUnderSys() error {
	reporter := sys.New(time.Now(), b.router, cmp.Or(b.config.Version, "unknown"))
	b.add("$SYS", func(ctx context.Context) error {
		reporter.Run(ctx)
		return nil
	})
	return nil
}

// add has Run call serve.
func (b *Broker) add(name string, serve func(context.Context) error) {
	b.services = append(b.services, service{name, serve})
}

func (b *Broker) bindUDP(name, address string) (udpio.Conn, error) {
	conn, err := udpio.Listen(address)
	if err != nil {
		return nil, bindError(name, address, err)
	}
	return conn, b.adopt(name, conn, conn.LocalAddr().Addr())
}

func (b *Broker) bindTCP(name, address string) (net.Listener, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, bindError(name, address, err)
	}
	return listener, b.adopt(name, listener, listener.Addr().(*net.TCPAddr).AddrPort().Addr())
}

func bindError(name, address string, err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		err = op.Err
	}
	if errors.Is(err, syscall.EADDRINUSE) {
		err = fmt.Errorf("%w: stop the broker or demo that has it, or choose another port", err)
	}
	return fmt.Errorf("cannot listen for %s on %s: %w", name, address, err)
}

// adopt sees that a socket is closed in the end, and that it does not open the
// broker to strangers by accident.
func (b *Broker) adopt(name string, socket io.Closer, bound netip.Addr) error {
	b.cleanups = append(b.cleanups, func() error {
		if err := socket.Close(); !errors.Is(err, net.ErrClosed) {
			return err
		}
		return nil
	})
	if !bound.Unmap().IsLoopback() && b.config.Users == "" && !b.config.AllowAnonymous {
		return fmt.Errorf("listening for %s on %v would let anyone on the network in: give Config.Users, or Config.AllowAnonymous", name, bound)
	}
	return nil
}
