package interop

import (
	"context"
	"net"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/pipit-iot/pipit/actuator"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/dashboard"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/internal/testkit/testenv"
)

func mosquitto(t *testing.T, b *testbroker.Broker, tool string, args ...string) *exec.Cmd {
	host, port, err := net.SplitHostPort(b.Addrs().MQTT)
	must(t, err)
	return exec.CommandContext(testbroker.Context(t), testenv.Tool(t, tool), append([]string{"-h", host, "-p", port}, args...)...)
}

func output(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	printed, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %v\n%.500s", cmd, err, printed)
	}
	return string(printed)
}

// awaitSubscriber returns once somebody subscribes to exactly this filter.
func awaitSubscriber(t *testing.T, b *testbroker.Broker, filter string) {
	c := b.Client(client.Config{})
	must(t, c.Subscribe(testbroker.Context(t), "$SYS/subscribers/"+filter))
	for count := "0"; count == "0"; {
		count = string(testbroker.Take(t, c, 1)[0].Payload)
	}
}

func TestMosquittoClientsAtEveryQoS(t *testing.T) {
	const count = 2000
	var lines strings.Builder
	for i := range count {
		lines.WriteString(strconv.Itoa(i) + "\n")
	}
	for _, c := range [][2]string{{"311", "0"}, {"311", "1"}, {"311", "2"}, {"5", "0"}, {"5", "1"}, {"5", "2"}} {
		version, qos := c[0], c[1]
		t.Run("version "+version+" at QoS "+qos, func(t *testing.T) {
			t.Parallel()
			b := testbroker.Start(t, allFronts())
			sub := mosquitto(t, b, "mosquitto_sub", "-V", version, "-t", "t", "-q", qos, "-C", strconv.Itoa(count))
			pub := mosquitto(t, b, "mosquitto_pub", "-V", version, "-t", "t", "-q", qos, "-l")
			var got strings.Builder
			pub.Stdin, sub.Stdout = strings.NewReader(lines.String()), &got
			must(t, sub.Start())
			awaitSubscriber(t, b, "t")
			output(t, pub)
			if must(t, sub.Wait()); got.String() != lines.String() {
				t.Errorf("got %d of %d bytes: %.100q", got.Len(), lines.Len(), &got)
			}
		})
	}
}

func TestMosquittoClientsOfOtherVersions(t *testing.T) {
	b := testbroker.Start(t, allFronts())
	output(t, mosquitto(t, b, "mosquitto_pub", "-V", "mqttv31", "-q", "1", "-r", "-t", "t", "-m", "kept", "-u", "anyone"))
	if got := output(t, mosquitto(t, b, "mosquitto_sub", "-t", "#", "-C", "1", "-F", "%t %p %r")); got != "t kept 1\n" {
		t.Errorf("got %q", got)
	}
}

func TestMosquittoReadsTheBrokersFigures(t *testing.T) {
	config := allFronts()
	config.Version = "1.2.3"
	b := testbroker.Start(t, config)
	if got := output(t, mosquitto(t, b, "mosquitto_sub", "-t", "$SYS/+/version", "-C", "1")); got != "pipit version 1.2.3\n" {
		t.Errorf("got %q", got)
	}
}

func TestReadingFromMosquittoDrivesANativeActuator(t *testing.T) {
	b := testbroker.Start(t, allFronts())
	reading := mosquitto(t, b, "mosquitto_pub", "-q", "1", "-t", "temperature/lab", "-m", "21.4")
	ctx, cancel := context.WithCancel(testbroker.Context(t))
	roles, ctx := errgroup.WithContext(ctx)
	defer func() {
		cancel()
		must(t, roles.Wait())
	}()
	native, events := client.Config{Broker: b.Addr}, make(chan string, 10)
	ready := func() { events <- "ready" }
	roles.Go(func() error {
		return dashboard.Run(ctx, dashboard.Config{Client: native, Headless: true, Output: t.Output(), OnReady: ready})
	})
	roles.Go(func() error {
		return actuator.Run(ctx, actuator.Config{Client: native, Room: "lab", OnReady: ready, OnState: func(s string) { events <- s }})
	})
	await := func(want string) {
		for event := ""; event != want; {
			select {
			case event = <-events:
			case <-ctx.Done():
				t.Fatalf("waited in vain for %q", want)
			}
		}
	}
	await("ready")
	await("ready")
	output(t, reading)
	await("heating")
}

func TestMosquittoIsClosedForADeniedMessageUnlessThoseAreDropped(t *testing.T) {
	for _, drop := range []bool{false, true} {
		config := allFronts()
		config.MQTTDropDenied = drop
		pub := mosquitto(t, testbroker.Start(t, config), "mosquitto_pub", "-V", "311", "-q", "1", "-t", "$SYS/t", "-m", "m", "-d")
		if got, _ := pub.CombinedOutput(); strings.Contains(string(got), "received PUBACK") != drop {
			t.Errorf("with MQTTDropDenied %v it printed %q", drop, got)
		}
	}
}
