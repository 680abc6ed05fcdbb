//go:build compose

package lab_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/cli/lab"
	"github.com/pipit-iot/pipit/internal/testkit/testenv"
)

const (
	testImage     = "pipit:test"
	testNATSImage = "pipit-nats:test"
	// patience only ends a test that has already failed.
	patience = 2 * time.Minute
)

// topology is a Compose project of the test's own, beside any that the user runs.
type topology struct {
	t       *testing.T
	compose []string
	env     []string
	brokers []string // the published addresses
}

func needDocker(t *testing.T) {
	t.Helper()
	if err := exec.Command(testenv.Tool(t, "docker"), "version").Run(); err != nil {
		testenv.Missing(t, "Docker is not running")
	}
}

func newTopology(t *testing.T, file, subnet string) *topology {
	t.Helper()
	needDocker(t)
	project := fmt.Sprintf("pipittest%d", os.Getpid())
	top := &topology{t: t, compose: lab.ComposeCommand(t.Context())}
	testenv.Tool(t, top.compose[0])
	top.compose = append(top.compose, "-p", project, "-f", file)
	top.env = append(os.Environ(), "PIPIT_PROJECT="+project, "PIPIT_NET="+subnet, "PIPIT_LEASE=5s",
		"PIPIT_IMAGE="+testImage, "PIPIT_NATS_IMAGE="+testNATSImage, "COMPOSE_HTTP_TIMEOUT=300", "GOCACHE="+top.imageCache())
	for _, variable := range []string{"PIPIT_PORT", "PIPIT_PORT2"} {
		free, err := net.ListenPacket("udp", "127.0.0.1:0")
		top.must(err)
		defer free.Close()
		top.brokers = append(top.brokers, free.LocalAddr().String())
		top.env = append(top.env, fmt.Sprintf("%s=%d", variable, free.LocalAddr().(*net.UDPAddr).Port))
	}
	top.lab("image", "--tag", testImage)
	return top
}

// imageCache is a Go build cache for images alone, small enough to go into a
// builder, so that all these tests compile the programs only once.
func (top *topology) imageCache() string {
	cache, err := os.UserCacheDir()
	top.must(err)
	cache = filepath.Join(cache, "pipit-tests", "images")
	top.must(os.MkdirAll(cache, 0o755))
	return cache
}

func (top *topology) up() {
	top.t.Helper()
	top.t.Cleanup(func() {
		if top.t.Failed() {
			top.t.Log(top.run("logs", "--no-color", "--tail", "25"))
		}
		top.run("down", "--volumes", "--remove-orphans", "--timeout", "1")
	})
	top.run("up", "-d", "--no-build")
}

func (top *topology) must(err error) {
	top.t.Helper()
	if err != nil {
		top.t.Fatal(err)
	}
}

func (top *topology) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Env = testenv.Root(), top.env
	return cmd
}

func (top *topology) output(cmd *exec.Cmd) string {
	top.t.Helper()
	output, err := cmd.CombinedOutput()
	if err != nil {
		top.t.Fatalf("%s: %v\n%s", cmd, err, output)
	}
	return string(output)
}

// run runs Compose.
func (top *topology) run(args ...string) string {
	top.t.Helper()
	return top.output(top.command(top.compose[0], append(top.compose[1:len(top.compose):len(top.compose)], args...)...))
}

func (top *topology) labCommand(args ...string) *exec.Cmd {
	return top.command(filepath.Join(testenv.Programs(top.t), "pipit"), append([]string{"lab"}, args...)...)
}

func (top *topology) lab(args ...string) string {
	top.t.Helper()
	return top.output(top.labCommand(args...))
}

// row returns a container's line of a status table, with single spaces.
func row(status, name string) string {
	for line := range strings.Lines(status) {
		if strings.HasPrefix(line, name+" ") {
			return strings.Join(strings.Fields(line), " ")
		}
	}
	return ""
}

func (top *topology) context() context.Context {
	ctx, cancel := context.WithTimeout(top.t.Context(), patience)
	top.t.Cleanup(cancel)
	return ctx
}

// subscribe connects from the host, through the published ports.
func (top *topology) subscribe(config client.Config, filters ...string) *client.Client {
	top.t.Helper()
	if config.Broker == "" {
		config.Broker = strings.Join(top.brokers, ",")
	}
	c, err := client.Dial(top.context(), config)
	top.must(err)
	top.t.Cleanup(c.Abort)
	top.must(c.Subscribe(top.context(), filters...))
	return c
}

// await waits until each message has been published anew or is retained. They
// are written "topic payload".
func (top *topology) await(messages ...string) {
	top.t.Helper()
	missing, filters := map[string]bool{}, []string{}
	for _, m := range messages {
		missing[m], filters = true, append(filters, strings.Fields(m)[0])
	}
	c, seen := top.subscribe(client.Config{}, filters...), errors.New("seen")
	defer c.Close()
	err := c.Receive(top.context(), func(m client.Message) error {
		if delete(missing, m.Topic+" "+string(m.Payload)); len(missing) == 0 {
			return seen
		}
		return nil
	})
	if !errors.Is(err, seen) {
		top.t.Fatalf("still waiting for %v: %v", missing, err)
	}
}

// awaitControl waits for a command to be confirmed in each room, which takes
// every role: a reading, the dashboard's rule, and the actuator.
func (top *topology) awaitControl(rooms ...string) {
	top.t.Helper()
	var messages []string
	for _, room := range rooms {
		messages = append(messages, "done/"+room+" Instructions_completed_as_per_request")
	}
	top.await(messages...)
}

func (top *topology) setpoint(room, setpoint string) {
	top.t.Helper()
	c := top.subscribe(client.Config{})
	defer c.Close()
	top.must(c.Publish(top.context(), "setpoint/"+room, []byte(setpoint), client.Retain()))
}
