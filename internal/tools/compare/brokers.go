package main

import (
	"context"
	"crypto/x509"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/cli/bench"
)

const startTimeout = 20 * time.Second

// Both peers get queues without a limit. NATS sets TCP_NODELAY by itself.
const (
	natsSettings = `listen: %q
max_pending: 4GB
write_deadline: "120s"
`
	jetStreamSettings = "jetstream { store_dir: %q, sync_interval: %s }\n"
	defaultSync       = "2m"
	mosquittoSettings = `listener %d %s
allow_anonymous true
set_tcp_nodelay true
max_queued_messages 0
max_queued_bytes 0
max_inflight_messages 1000
connection_messages false
user root
`
)

// system is a broker and the clients that load it. Equal systems under an equal
// load are measured only once.
type system struct {
	start   starter
	window  int        // of Pipit's clients
	durable bool       // every message is synced before its acknowledgement
	dtls    bool       // between Pipit's clients and the broker
	via     *mirror    // lies between the clients and the broker
	mqtt    mqttClient // of Pipit's MQTT front
}

type starter int

const (
	pipitLibrary starter = iota
	pipitCommands
	pipitPair
	pipitMQTT
	natsServer
	jetStream
	mosquittoServer
	pipitBridge
	mosquittoBridge
)

// running is a system that has been started.
type running struct {
	processes []*process // the last is the broker that publishers use
	at        site
	dial      bench.Dialer
}

func (r *running) stop() {
	for _, p := range r.processes {
		p.kill()
	}
}

func (r *running) usage() (usage, error) {
	return usageOf(r.processes[len(r.processes)-1].Process.Pid)
}

func (r *running) launch(ctx context.Context, path string, args ...string) error {
	p := newProcess(path, args...)
	if err := p.startReady(ctx); err != nil {
		return err
	}
	r.processes = append(r.processes, p)
	return nil
}

// site is where one broker lives.
type site struct {
	port          int
	host          string
	listen, reach string
	folder        string // not made yet
}

// newSite is on loopback, unless it is reached through a mirror.
func (b *bed) newSite(via *mirror) site {
	number := firstPort + int(b.sites.Add(1))
	host, reach, port := loopback, loopback, strconv.Itoa(number)
	if via != nil {
		host, reach = via.near, via.far
	}
	return site{number, host, net.JoinHostPort(host, port), net.JoinHostPort(reach, port), b.path("site" + port)}
}

// start gives each measurement a new broker, so that none inherits another's state.
func (b *bed) start(ctx context.Context, s system) (*running, error) {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	at := b.newSite(s.via)
	r := &running{at: at}
	var err error
	switch s.start {
	case pipitLibrary, pipitCommands:
		err = b.startNative(ctx, r, at, s)
	case pipitMQTT:
		front, flag := b.newSite(s.via), "--mqtt"
		if s.mqtt.webSocket {
			flag = "--mqtt-ws"
		}
		r.dial = s.mqtt.dialer(front.reach)
		err = b.startPipit(ctx, r, at, flag, front.listen)
	case pipitPair:
		err = b.startPair(ctx, r, at, s.window)
	case natsServer:
		r.dial = natsDialer(at.reach)
		err = b.startNATS(ctx, r, at, "")
	case jetStream:
		err = b.startJetStream(ctx, r, at, s.durable)
	case mosquittoServer:
		r.dial = mqtt311.dialer(at.reach)
		err = startMosquitto(ctx, r, at, "")
	case pipitBridge:
		err = b.startPipitBridge(ctx, r, at)
	case mosquittoBridge:
		err = b.startMosquittoBridge(ctx, r, at)
	}
	if err != nil {
		r.stop()
		return nil, err
	}
	return r, nil
}

func (b *bed) startPipit(ctx context.Context, r *running, at site, args ...string) error {
	if at.host != loopback {
		args = append(args, "--allow-anonymous")
	}
	return r.launch(ctx, b.path("pipit-broker"), append(args, "--listen", at.listen)...)
}

func (b *bed) startNative(ctx context.Context, r *running, at site, s system) error {
	config := client.Config{Broker: at.reach, Window: s.window, Persistent: s.durable}
	var brokerFlags, clientFlags []string
	if s.durable {
		brokerFlags = []string{"--data", at.folder}
	}
	if s.dtls {
		front := b.newSite(s.via)
		file := func(name string) string { return filepath.Join(front.folder, name) }
		if err := runTool(ctx, b.path("pipit"), "cert", "--dir", front.folder, front.host); err != nil {
			return err
		}
		authority, err := os.ReadFile(file("ca.pem"))
		if err != nil {
			return err
		}
		config.Broker, config.RootCAs = "pipits://"+front.reach, x509.NewCertPool()
		config.RootCAs.AppendCertsFromPEM(authority) // or the handshake fails
		brokerFlags = append(brokerFlags, "--dtls", front.listen, "--tls-cert", file("cert.pem"), "--tls-key", file("key.pem"))
		clientFlags = []string{"--ca", file("ca.pem")}
	}
	r.dial = (&bench.Native{Config: config}).Dial
	if s.start == pipitCommands {
		r.dial = b.commands(append(clientFlags, "--broker", config.Broker, "--window", windowName(s.window)))
	}
	return b.startPipit(ctx, r, at, brokerFlags...)
}

func windowName(window int) string {
	if window == client.AutoWindow {
		return "auto"
	}
	return strconv.Itoa(window)
}

func nativeDialer(address string, window int) bench.Dialer {
	return (&bench.Native{Config: client.Config{Broker: address, Window: window}}).Dial
}

// byRole connects publishers one way, and all others another.
func byRole(publishers, others bench.Dialer) bench.Dialer {
	return func(ctx context.Context, role bench.Role) (bench.Conn, error) {
		if role == bench.Publisher {
			return publishers(ctx, role)
		}
		return others(ctx, role)
	}
}

// startPair puts publishers on one broker and subscribers on another.
func (b *bed) startPair(ctx context.Context, r *running, at site, window int) error {
	shared, other := b.newSite(nil), b.newSite(nil)
	if err := b.startNATS(ctx, r, shared, fmt.Sprintf(jetStreamSettings, shared.folder, defaultSync)); err != nil {
		return err
	}
	r.dial = byRole(nativeDialer(at.reach, window), nativeDialer(other.reach, window))
	if err := b.startPipit(ctx, r, other, "--nats", "nats://"+shared.reach); err != nil {
		return err
	}
	return b.startPipit(ctx, r, at, "--nats", "nats://"+shared.reach)
}

func (b *bed) startJetStream(ctx context.Context, r *running, at site, durable bool) error {
	syncInterval := defaultSync
	if r.dial = pipelinedDialer(at.reach); durable {
		r.dial, syncInterval = jetStreamDialer(at.reach), "always"
	}
	if err := b.startNATS(ctx, r, at, fmt.Sprintf(jetStreamSettings, at.folder, syncInterval)); err != nil {
		return err
	}
	return createStream(ctx, at.reach)
}

func (b *bed) startNATS(ctx context.Context, r *running, at site, more string) error {
	return launchWithSettings(ctx, r, b.path("nats-server"), at, fmt.Sprintf(natsSettings, at.listen)+more)
}

func startMosquitto(ctx context.Context, r *running, at site, more string) error {
	path, err := findTool("mosquitto")
	if err != nil {
		return err
	}
	return launchWithSettings(ctx, r, path, at, fmt.Sprintf(mosquittoSettings, at.port, at.host)+more)
}

func launchWithSettings(ctx context.Context, r *running, path string, at site, settings string) error {
	file := at.folder + ".conf"
	if err := os.WriteFile(file, []byte(settings), 0o600); err != nil {
		return err
	}
	return r.launch(ctx, path, "-c", file)
}
