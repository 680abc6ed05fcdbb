package interop

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strconv"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/certstest"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/internal/testkit/testenv"
)

// mqttJS runs testdata/echo.js with Debian's MQTT.js.
func mqttJS(t *testing.T, args ...string) *exec.Cmd {
	const modules = "/usr/share/nodejs"
	if _, err := os.Stat(filepath.Join(modules, "mqtt")); err != nil {
		testenv.Missing(t, "node-mqtt is not installed")
	}
	cmd := exec.CommandContext(testbroker.Context(t), testenv.Tool(t, "node"), append([]string{"testdata/echo.js"}, args...)...)
	cmd.Env, cmd.Stderr = append(os.Environ(), "NODE_PATH="+modules), t.Output()
	return cmd
}

func TestMQTTJSOverWebSocket(t *testing.T) {
	set := certstest.New(t, "127.0.0.1")
	own := set.Client(t, "page", time.Hour)
	for _, version := range []string{"4", "5"} {
		for _, way := range []string{"ws", "wss", "wss with a certificate"} {
			t.Run(way+", version "+version, func(t *testing.T) {
				config := broker.Config{MQTTWS: testbroker.AnyPort, MQTTWSS: testbroker.AnyPort, TLSCert: set.CertFile, TLSKey: set.KeyFile}
				files := []string{set.AuthorityFile}
				if way == "wss with a certificate" { // without which it may not read the questions
					config.Users, config.TLSClientCA = filepath.Join(t.TempDir(), "users"), set.AuthorityFile
					files = append(files, own.CertFile, own.KeyFile)
					must(t, os.WriteFile(config.Users, []byte(pageAndAsker), 0o600))
				}
				b := testbroker.Start(t, config)
				url := "wss://" + b.Addrs().MQTTWSS
				if way == "ws" {
					url = "ws://" + b.Addrs().MQTTWS + "/mqtt"
				}
				// The sizes take each form of a frame's length, and the last takes many frames.
				sizes := []int{1, 100, 126, 1000, 70_000, 1 << 20}
				expectEchoes(t, b, mqttJS(t, append([]string{url, version, strconv.Itoa(len(sizes))}, files...)...), sizes, version == "5")
			})
		}
	}
}

const pageAndAsker = `user page
  password none
  allow subscribe ask
  allow publish answer
anonymous
  allow publish ask
  allow subscribe answer
  allow subscribe $SYS/#
`

func expectEchoes(t *testing.T, b *testbroker.Broker, echo *exec.Cmd, sizes []int, keepsProperties bool) {
	asker := b.Client(client.Config{Window: 64})
	must(t, asker.Subscribe(testbroker.Context(t), "answer"))
	var running errgroup.Group
	running.Go(echo.Run)
	defer func() { must(t, running.Wait()) }()
	awaitSubscriber(t, b, "ask")
	for i, size := range sizes {
		payload := bytes.Repeat([]byte{byte(i), 0xff, 0}, size)[:size]
		properties := client.Properties{ResponseTopic: "answer", CorrelationData: []byte{byte(i)}, User: []client.UserProperty{{Name: "room", Value: "hall"}}}
		must(t, asker.Publish(testbroker.Context(t), "ask", payload, client.WithProperties(properties)))
		got := testbroker.Take(t, asker, 1)[0]
		if !bytes.Equal(got.Payload, payload) {
			t.Errorf("%d bytes came back as %d others", size, len(got.Payload))
		}
		if reflect.DeepEqual(got.Properties, &properties) != keepsProperties {
			t.Errorf("its properties came back as %+v", got.Properties)
		}
	}
}
