package main

import (
	"cmp"
	"context"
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
	far     bool       // reached through the mirror
	mqtt    mqttClient // of Pipit's MQTT front
}

type starter int

const (
	pipitLibrary starter = iota
	pipitCommands
	pipitDTLS
	pipitPair
	pipitMQTT
	natsServer
	mosquittoServer
)

// running is a system that has been started.
type running struct {
	processes []*process // the last is the broker that publishers use
	address   string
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

func (b *bed) newSite(far bool) site {
	b.lastPort = cmp.Or(b.lastPort, firstPort) + 1
	host, reach, port := loopback, loopback, strconv.Itoa(b.lastPort)
	if far {
		host, reach = nearHost, farHost
	}
	return site{b.lastPort, host, net.JoinHostPort(host, port), net.JoinHostPort(reach, port), b.path("site" + port)}
}

// start gives each measurement a new broker, so that none inherits another's state.
func (b *bed) start(ctx context.Context, s system) (*running, error) {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	at := b.newSite(s.far)
	r := &running{address: at.reach}
	var err error
	switch s.start {
	case pipitLibrary:
		r.dial = (&bench.Native{Config: client.Config{Broker: at.reach, Window: s.window, Persistent: s.durable}}).Dial
		var data []string
		if s.durable {
			data = []string{"--data", at.folder}
		}
		err = b.startPipit(ctx, r, at, data...)
	case pipitCommands:
		r.dial = b.commands(s.window, at.reach, at.reach)
		err = b.startPipit(ctx, r, at)
	case pipitMQTT:
		front, flag := b.newSite(s.far), "--mqtt"
		if s.mqtt.webSocket {
			flag = "--mqtt-ws"
		}
		r.dial = s.mqtt.dialer(front.reach)
		err = b.startPipit(ctx, r, at, flag, front.listen)
	case pipitDTLS:
		err = b.startDTLS(ctx, r, at, s.window)
	case pipitPair:
		err = b.startPair(ctx, r, at, s.window)
	case natsServer:
		err = b.startPeerNATS(ctx, r, at, s.durable)
	case mosquittoServer:
		r.dial = mqtt311.dialer(at.reach)
		err = startMosquitto(ctx, r, at)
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

func (b *bed) startDTLS(ctx context.Context, r *running, at site, window int) error {
	if err := runTool(ctx, b.path("pipit"), "cert", "--dir", at.folder, at.host); err != nil {
		return err
	}
	front := b.newSite(false)
	file := func(name string) string { return filepath.Join(at.folder, name) }
	r.dial = b.commands(window, "pipits://"+front.reach, "pipits://"+front.reach, "--ca", file("ca.pem"))
	return b.startPipit(ctx, r, at, "--dtls", front.listen, "--tls-cert", file("cert.pem"), "--tls-key", file("key.pem"))
}

// startPair puts publishers on one broker and subscribers on another.
func (b *bed) startPair(ctx context.Context, r *running, at site, window int) error {
	shared, other := b.newSite(false), b.newSite(false)
	if err := b.startNATS(ctx, r, shared, fmt.Sprintf(jetStreamSettings, shared.folder, "2m")); err != nil {
		return err
	}
	r.dial = b.commands(window, at.reach, other.reach)
	if err := b.startPipit(ctx, r, other, "--nats", "nats://"+shared.reach); err != nil {
		return err
	}
	return b.startPipit(ctx, r, at, "--nats", "nats://"+shared.reach)
}

func (b *bed) startPeerNATS(ctx context.Context, r *running, at site, durable bool) error {
	if !durable {
		r.dial = natsDialer(at.reach)
		return b.startNATS(ctx, r, at, "")
	}
	r.dial = jetStreamDialer(at.reach)
	if err := b.startNATS(ctx, r, at, fmt.Sprintf(jetStreamSettings, at.folder, "always")); err != nil {
		return err
	}
	return createStream(ctx, at.reach)
}

func (b *bed) startNATS(ctx context.Context, r *running, at site, more string) error {
	return launchWithSettings(ctx, r, b.path("nats-server"), at, fmt.Sprintf(natsSettings, at.listen)+more)
}

func startMosquitto(ctx context.Context, r *running, at site) error {
	path, err := findTool("mosquitto")
	if err != nil {
		return err
	}
	return launchWithSettings(ctx, r, path, at, fmt.Sprintf(mosquittoSettings, at.port, at.host))
}

func launchWithSettings(ctx context.Context, r *running, path string, at site, settings string) error {
	file := at.folder + ".conf"
	if err := os.WriteFile(file, []byte(settings), 0o600); err != nil {
		return err
	}
	return r.launch(ctx, path, "-c", file)
}
