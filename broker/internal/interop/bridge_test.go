package interop

import (
	"context"
	"os/exec"
	"strings"
	"testing"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/internal/testkit/testenv"
)

func TestMosquittoBridgeCarriesEachMessageOnceEachWay(t *testing.T) {
	for name, version := range map[string]string{"as it comes": "", "3.1": "bridge_protocol_version mqttv31", "5": "bridge_protocol_version mqttv50"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b, ctx := testbroker.Start(t, allFronts()), testbroker.Context(t)
			near, states := b.Client(client.Config{}), b.Client(client.Config{})
			must(t, near.Publish(ctx, "t/ready", []byte("yes"), client.Retain()))
			must(t, near.Subscribe(ctx, "t/#"))
			must(t, states.Subscribe(ctx, "$SYS/broker/connection/+/state"))

			running, kill := context.WithCancel(ctx)
			defer kill()
			socket := testenv.Mosquitto(running, t, "connection pipit\naddress "+b.Addrs().MQTT+"\ntopic t/# both 1\n"+version+"\n")
			far := func(tool string, args ...string) *exec.Cmd {
				return exec.CommandContext(ctx, testenv.Tool(t, tool), append([]string{"--unix", socket, "-q", "1"}, args...)...)
			}
			expectFar := watch(t, far("mosquitto_sub", "-t", "t/#"))
			expectFar("yes") // so both the bridge and this client have subscribed
			expect(t, states, "1")

			// An echo would come before the next message from the same side.
			must(t, near.Publish(ctx, "t/a", []byte("1")))
			must(t, near.Publish(ctx, "t/kept/here", []byte("2"), client.Retain()))
			expectFar("1", "2")
			output(t, far("mosquitto_pub", "-t", "t/b", "-m", "3"))
			output(t, far("mosquitto_pub", "-t", "t/kept/there", "-m", "4", "-r"))
			expect(t, near, "yes", "1", "2", "3", "4")
			must(t, near.Publish(ctx, "t/a", []byte("5")))
			expectFar("3", "4", "5")

			retained := output(t, far("mosquitto_sub", "-t", "t/kept/here", "-C", "1")) +
				output(t, mosquitto(t, b, "mosquitto_sub", "-t", "t/kept/there", "-C", "1"))
			if retained != "2\n4\n" {
				t.Errorf("the retained messages are %q", retained)
			}
			kill()
			expect(t, states, "0")
		})
	}
}

func expect(t *testing.T, c *client.Client, payloads ...string) {
	t.Helper()
	for i, m := range testbroker.Take(t, c, len(payloads)) {
		if string(m.Payload) != payloads[i] {
			t.Fatalf("message %d of %s is %q on %s", i+1, strings.Join(payloads, ", "), m.Payload, m.Topic)
		}
	}
}
