package bridge

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
	"log/slog"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/roletest"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/internal/testkit/testenv"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A site is a broker, with clients of its own kind: Mosquitto's tools, or Pipit's client.
type site struct {
	t      *testing.T
	url    string
	pipit  *testbroker.Broker
	client *client.Client
	socket string // Mosquitto's
	kill   func()
}

// kinds are the ways in which the bridge can meet a broker.
var kinds = map[string]func(*testing.T) *site{
	"native": func(t *testing.T) *site { return pipitSite(t, broker.Config{}) },
	"mqtt":   func(t *testing.T) *site { return pipitSite(t, broker.Config{MQTT: testbroker.AnyPort}) },
	"mosquitto": func(t *testing.T) *site {
		return mosquittoSite(t, testbroker.Reserve(t), "max_queued_messages 10000\n")
	},
}

func eachPair(t *testing.T, test func(t *testing.T, local, remote *site)) {
	t.Parallel()
	for _, pair := range [][2]string{{"native", "native"}, {"mosquitto", "native"}, {"native", "mqtt"}, {"mqtt", "mosquitto"}} {
		t.Run(pair[0]+" to "+pair[1], func(t *testing.T) {
			t.Parallel()
			test(t, kinds[pair[0]](t), kinds[pair[1]](t))
		})
	}
}

func eachKind(t *testing.T, test func(t *testing.T, local *site)) {
	t.Parallel()
	for name, kind := range kinds {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, kind(t))
		})
	}
}

func pipitSite(t *testing.T, config broker.Config) *site {
	b := testbroker.Start(t, config)
	s := &site{t: t, url: "pipit://" + b.Addr, pipit: b, client: b.Client(client.Config{Window: 64, KeepAlive: time.Second})}
	if config.MQTT != "" {
		s.url = "mqtt://" + b.Addrs().MQTT
	}
	return s
}

func mosquittoSite(t *testing.T, address, settings string) *site {
	host, port, _ := strings.Cut(address, ":")
	ctx, kill := context.WithCancel(testbroker.Context(t))
	socket := testenv.Mosquitto(ctx, t, "set_tcp_nodelay true\nlistener "+port+" "+host+"\n"+settings)
	t.Cleanup(kill)
	return &site{t: t, url: "mqtt://" + address, socket: socket, kill: kill}
}

// behind puts a link before a native site.
func (s *site) behind(faults simnet.Faults) *simnet.Relay {
	relay, err := simnet.Listen(simnet.Config{To: s.pipit.Addr, Faults: faults, Seed: 1})
	must(s.t, err)
	s.t.Cleanup(func() { _ = relay.Close() })
	s.url = "pipit://" + relay.Addr()
	return relay
}

func (s *site) tool(ctx context.Context, name string, args ...string) *exec.Cmd {
	return exec.CommandContext(ctx, testenv.Tool(s.t, name), append([]string{"--unix", s.socket, "-V", "5", "-q", "1"}, args...)...)
}

func (s *site) mosquittoPub(input string, args ...string) {
	s.t.Helper()
	cmd := s.tool(testbroker.Context(s.t), "mosquitto_pub", args...)
	cmd.Stdin = strings.NewReader(input)
	if out, err := cmd.CombinedOutput(); err != nil {
		s.t.Fatalf("mosquitto_pub: %v: %s", err, out)
	}
}

// publish takes "TOPIC PAYLOAD", or "TOPIC PAYLOAD retained".
func (s *site) publish(messages ...string) {
	s.t.Helper()
	for _, m := range messages {
		m, retain := strings.CutSuffix(m, " retained")
		name, payload, _ := strings.Cut(m, " ")
		args, options := []string{"-t", name, "-m", payload}, []client.Option(nil)
		if retain {
			args, options = append(args, "-r"), append(options, client.Retain())
		}
		if s.pipit == nil {
			s.mosquittoPub("", args...)
		} else {
			must(s.t, s.client.Publish(testbroker.Context(s.t), name, []byte(payload), options...))
		}
	}
}

// numbers returns count messages for publishAll and expect.
func numbers(name string, count, size int) (messages []string) {
	for i := range count {
		messages = append(messages, fmt.Sprintf("%s %0*d", name, size, i))
	}
	return messages
}

// publishAll is for many messages of one topic.
func (s *site) publishAll(messages []string, mosquittoArgs ...string) {
	s.t.Helper()
	ctx, name, lines := testbroker.Context(s.t), "", strings.Builder{}
	for _, m := range messages {
		var payload string
		if name, payload, _ = strings.Cut(m, " "); s.pipit != nil {
			must(s.t, s.client.Enqueue(ctx, name, []byte(payload)))
		}
		lines.WriteString(payload + "\n")
	}
	if s.pipit == nil {
		s.mosquittoPub(lines.String(), append(mosquittoArgs, "-l", "-t", name)...)
	} else {
		must(s.t, s.client.Flush(ctx))
	}
}

type watcher struct {
	t        *testing.T
	messages chan client.Message
}

// watch subscribes, with the retain flags as published. Of Mosquitto's messages it knows no age.
func (s *site) watch(filters ...string) watcher {
	s.t.Helper()
	w := watcher{s.t, make(chan client.Message, 1<<14)}
	ctx, stop := context.WithCancel(testbroker.Context(s.t))
	var reader sync.WaitGroup
	if s.pipit != nil {
		c := s.pipit.Client(client.Config{Window: 64, KeepAlive: time.Second, Persistent: true})
		must(s.t, c.SubscribeWith(ctx, client.SubscribeOptions{RetainAsPublished: true}, filters...))
		reader.Go(func() { _ = c.Receive(ctx, func(m client.Message) error { w.messages <- m; return nil }) })
	} else {
		s.publish("$test/ready yes retained")
		args := []string{"--retain-as-published", "-F", "%t|%p|%r|%E|%C|%R|%P", "-t", "$test/ready"}
		for _, filter := range filters {
			args = append(args, "-t", filter)
		}
		cmd := s.tool(ctx, "mosquitto_sub", args...)
		out, err := cmd.StdoutPipe()
		must(s.t, cmp.Or(err, cmd.Start()))
		lines := bufio.NewScanner(out)
		lines.Scan() // one SUBSCRIBE holds all the filters
		reader.Go(func() {
			for lines.Scan() {
				if m := parseLine(lines.Text()); m.Topic != "$test/ready" {
					w.messages <- m
				}
			}
			_ = cmd.Wait() // ctx has killed it
		})
	}
	s.t.Cleanup(func() { stop(); reader.Wait() })
	return w
}

func parseLine(line string) client.Message {
	f := strings.Split(line, "|")
	seconds, _ := strconv.Atoi(f[3])
	m := client.Message{Topic: f[0], Payload: []byte(f[1]), Retained: f[2] == "1", ExpiresIn: time.Duration(seconds) * time.Second}
	m.Properties = &client.Properties{ContentType: f[4], ResponseTopic: f[5]}
	for pair := range strings.FieldsSeq(f[6]) {
		name, value, _ := strings.Cut(pair, ":")
		m.Properties.User = append(m.Properties.User, client.UserProperty{Name: name, Value: value})
	}
	return m
}

func show(m client.Message) string {
	if m.Retained || m.PublishedRetained {
		return m.Topic + " " + string(m.Payload) + " retained"
	}
	return m.Topic + " " + string(m.Payload)
}

// expect takes exactly these messages, and returns the last.
func (w watcher) expect(messages ...string) (last client.Message) {
	w.t.Helper()
	for i, want := range messages {
		if last = roletest.Next(w.t, w.messages); show(last) != want {
			w.t.Fatalf("message %d is %.80q, want %.80q", i, show(last), want)
		}
	}
	return last
}

// await passes over other messages.
func (w watcher) await(want string) client.Message {
	w.t.Helper()
	for {
		if m := roletest.Next(w.t, w.messages); show(m) == want {
			return m
		}
	}
}

// A transcript is a log that can be searched in any order.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
	grew chan struct{}
}

func (l *transcript) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	signal(l.grew)
	return l.text.Write(p)
}

func (l *transcript) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// A started bridge.
type started struct {
	t    *testing.T
	log  *transcript
	stop func() error
	done chan struct{}
}

func launch(t *testing.T, local, remote *site, config Config) *started {
	b := &started{t: t, log: &transcript{grew: make(chan struct{}, 1)}, done: make(chan struct{})}
	config.Local.URL, config.Remote.URL = cmp.Or(config.Local.URL, local.url), cmp.Or(config.Remote.URL, remote.url)
	config.Name, config.Window, config.KeepAlive = "b", client.AutoWindow, cmp.Or(config.KeepAlive, 10*time.Second)
	config.Buffer, config.MaxAge = cmp.Or(config.Buffer, 64<<20), cmp.Or(config.MaxAge, time.Minute)
	config.Logger = slog.New(slog.NewTextHandler(io.MultiWriter(b.log, t.Output()), nil))
	ctx, cancel := context.WithCancel(context.Background())
	var err error
	go func() {
		defer close(b.done)
		err = Run(ctx, config)
	}()
	b.stop = func() error { cancel(); <-b.done; return err }
	t.Cleanup(func() { _ = b.stop() })
	return b
}

func start(t *testing.T, local, remote *site, config Config) *started {
	t.Helper()
	b := launch(t, local, remote, config)
	b.logs("msg=ready")
	return b
}

func (b *started) logs(text string) {
	b.t.Helper()
	for ctx := testbroker.Context(b.t); !strings.Contains(b.log.String(), text); {
		select {
		case <-b.log.grew:
		case <-ctx.Done():
			b.t.Fatalf("it never logged %q", text)
		}
	}
}

// stops checks what its last line counts.
func (b *started) stops(counts ...string) {
	b.t.Helper()
	must(b.t, b.stop())
	_, last, _ := strings.Cut(b.log.String(), "msg=stopped")
	for _, count := range counts {
		if !strings.Contains(" "+strings.TrimSpace(last)+" ", " "+count+" ") {
			b.t.Errorf("it stopped with %s, want %s", strings.TrimSpace(last), count)
		}
	}
}

func (b *started) fails(cause string) {
	b.t.Helper()
	roletest.Next(b.t, b.done)
	if err := b.stop(); err == nil || !strings.Contains(err.Error(), cause) {
		b.t.Errorf("it ended with %v, want %q", err, cause)
	}
}

func both(filters ...string) Config { return Config{Out: filters, In: filters} }
