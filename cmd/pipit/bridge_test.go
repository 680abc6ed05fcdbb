package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/internal/testkit/testenv"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
)

func TestBridgeLosesAndRepeatsNothingWhenTheFarBrokerIsKilled(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"pipit", "mosquitto"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			address, data := testbroker.Reserve(t), t.TempDir()
			startFar := func() *process { return program(t, "pipit-broker", "--listen", address, "--data", data).ready() }
			far := startFar()
			link, err := simnet.Listen(simnet.Config{To: address, Seed: 1, Faults: simnet.Faults{Loss: 0.05, Duplicate: 0.05, Reorder: 0.05, Delay: 5 * time.Millisecond}})
			must(t, err)
			defer link.Close()

			near, nearSub, nearPub := nearBroker(t, kind)
			bridge := program(t, "pipit", "bridge", "--local", near, "--remote", "pipit://"+link.Addr(), "--name", "b", "--out", "t/#", "--in", "t/#", "--keepalive", "2s").ready()
			farSub := pipit(t, address, "sub", "--persistent", "--name", "sub", "--keepalive", "1s", "--window", "64", "t/out").ready()
			farPub := pipit(t, address, "pub", "--persistent", "--name", "pub", "--timeout", "0", "--window", "64", "--lines", "t/in")
			inputs := []io.WriteCloser{nearPub.livePipe(), farPub.livePipe()}
			nearPub.start()
			farPub.start()

			const rounds, each = 3, 1000
			var out, in strings.Builder
			for i := range rounds * each {
				fmt.Fprintln(&out, "t/out", i)
				fmt.Fprintln(&in, "t/in", i)
				for _, input := range inputs {
					fmt.Fprintln(input, i)
				}
				if i%each == each-1 { // once the first of this round is across, and the rest are on their way
					farSub.stdout.await(t, fmt.Sprintf("t/out %d\n", i+1-each))
					far.kill()
					far = startFar()
				}
			}
			for sub, want := range map[*process]string{farSub: out.String(), nearSub: in.String()} {
				sub.stdout.await(t, fmt.Sprintf(" %d\n", rounds*each-1))
				if got := strings.TrimPrefix(sub.stdout.String(), "ready yes\n"); got != want {
					t.Errorf("%q got %d lines, want %d in order", sub.Args, strings.Count(got, "\n"), rounds*each)
				}
			}
			bridge.signal(syscall.SIGTERM).exits(0)
		})
	}
}

// nearBroker returns its URL, a running subscriber to t/in, and a publisher of lines on t/out.
func nearBroker(t *testing.T, kind string) (url string, sub, pub *process) {
	if kind == "pipit" {
		address := startBroker(t)
		return "pipit://" + address, pipit(t, address, "sub", "t/in").ready(), pipit(t, address, "pub", "--lines", "t/out")
	}
	address := testbroker.Reserve(t)
	host, port, _ := strings.Cut(address, ":")
	socket := testenv.Mosquitto(t.Context(), t, "max_queued_messages 10000\nset_tcp_nodelay true\nlistener "+port+" "+host+"\n")
	tool := func(name string, args ...string) *process {
		p := program(t, "pipit", append([]string{"--unix", socket, "-q", "1"}, args...)...)
		p.Path = testenv.Tool(t, name)
		return p
	}
	tool("mosquitto_pub", "-t", "ready", "-m", "yes", "-r").exits(0)
	sub = tool("mosquitto_sub", "-v", "-t", "t/in", "-t", "ready").start()
	sub.stdout.await(t, "ready yes")
	return "mqtt://" + address, sub, tool("mosquitto_pub", "-l", "-t", "t/out")
}

func TestBridgeThatIsKilledLosesNothingAndLeavesItsWill(t *testing.T) {
	t.Parallel()
	near, _, pub := nearBroker(t, "mosquitto")
	far := startBroker(t)
	sub := pipit(t, far, "sub", "t/out", "bridge/b/state").ready()
	settings := tempFile(t, "bridge.yaml", "local: "+near+"\nname: b\nout: [t/out, other]\nkeepalive: 1s\n")
	start := func() *process {
		p := program(t, "pipit", "bridge", "--config", settings)
		p.Env = append(p.Env, "PIPIT_REMOTE="+far)
		return p.ready()
	}
	bridge := start()
	sub.stdout.await(t, "state online\n")
	bridge.kill()
	pub.reading("1\n2\n").exits(0)
	sub.stdout.await(t, "state online\n.*state offline\n")
	bridge = start()
	sub.stdout.await(t, "t/out 1\n(.*\n)*t/out 2\n")
	bridge.signal(os.Interrupt).exits(0)
}

func TestBridgeTakesAPasswordForEachSide(t *testing.T) {
	t.Parallel()
	args := []string{"bridge", "--name", "b", "--out", "t"}
	for _, side := range []string{"local", "remote"} {
		users := tempFile(t, "users", "")
		add := program(t, "pipit", "user", "add", side, "--users", users, "--publish", "#", "--subscribe", "#", "--password-stdin")
		add.reading("secret-" + side + "\n").exits(0)
		args = append(args, "--"+side, startBroker(t, "--users", users), "--"+side+"-user", side)
	}
	with := func(remotePassword string) *process {
		p := program(t, "pipit", args...)
		p.Env = append(p.Env, "PIPIT_LOCAL_PASSWORD=secret-local", "PIPIT_REMOTE_PASSWORD="+remotePassword)
		return p
	}
	with("secret-remote").ready().kill()
	with("").fails(2, "put it in PIPIT_REMOTE_PASSWORD")
	wrong := with("secret-local")
	if wrong.fails(1, "the remote broker"); strings.Contains(wrong.stderr.String(), "secret") {
		t.Errorf("the log holds a password:\n%s", wrong.stderr)
	}
	program(t, "pipit", append(args[:5:5], "--remote", "127.0.0.1:1", "--remote-ca", "ca.pem")...).fails(2, "need encryption")
	program(t, "pipit", args[:5]...).fails(2, "give the remote broker with --remote")
}
