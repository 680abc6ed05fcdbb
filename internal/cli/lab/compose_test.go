//go:build compose

package lab_test

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/wire"
)

var rooms = []string{"room1", "room2", "room3"}

func TestCompose(t *testing.T) {
	top := newTopology(t, "docker-compose.yml", "172.29.213")
	top.brokers = top.brokers[:1]
	top.up()
	top.awaitControl(rooms...)
	status := top.lab("status")
	if got := row(status, "broker"); got != "broker 172.29.213.2 running healthy ok" || strings.Count(status, "172.29.213.") != 8 {
		t.Fatalf("the status is\n%s", status)
	}
	for _, step := range []struct {
		name string
		run  func(*topology)
	}{
		{"a lossy link shows resends and loses no reading", lossyLink},
		{"a slow link is slow", slowLink},
		{"an actuator that is cut off goes idle", cutActuator},
		{"a room comes and goes", extraRoom},
		{"all recover from a new broker container", recreatedBroker},
	} {
		t.Run(step.name, func(t *testing.T) {
			own := *top
			own.t = t
			step.run(&own)
		})
	}
}

// stream starts a command that runs until the test ends, and returns its output.
func (top *topology) stream(cmd *exec.Cmd) io.Reader {
	output, err := cmd.StdoutPipe()
	top.must(err)
	top.must(cmd.Start())
	hung := time.AfterFunc(patience, func() { _ = cmd.Process.Kill() })
	top.t.Cleanup(func() {
		defer hung.Stop()
		_ = cmd.Process.Signal(os.Interrupt)
		_, _ = io.Copy(io.Discard, output)
		_ = cmd.Wait()
	})
	return output
}

// follow returns the lines that a service prints from now on.
func (top *topology) follow(service string) *bufio.Scanner {
	id := strings.TrimSpace(top.run("ps", "-q", service))
	return bufio.NewScanner(top.stream(top.command("docker", "logs", "--follow", "--since", time.Now().Format(time.RFC3339Nano), id)))
}

func lossyLink(top *topology) {
	const readings = 12
	watcher := top.subscribe(client.Config{}, "temperature/room1")
	printed := top.follow("sensor-room1")
	var file bytes.Buffer
	frames, err := pcapgo.NewNgReader(io.TeeReader(top.stream(top.labCommand("capture")), &file), pcapgo.DefaultNgReaderOptions)
	top.must(err)
	sensor := strings.Fields(row(top.lab("link", "sensor-room1", "--loss", "0.4"), "sensor-room1"))
	defer top.lab("heal", "sensor-room1")
	if link := strings.Join(sensor[4:], " "); link != "loss 0.4" {
		top.t.Errorf("its link is shown as %q", link)
	}
	for resent := false; !resent; {
		frame, _, err := frames.ReadPacketData()
		top.must(err)
		decoded := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Default)
		if udp, ok := decoded.TransportLayer().(*layers.UDP); ok && decoded.NetworkLayer().NetworkFlow().Src().String() == sensor[1] {
			p, err := wire.ParsePacket(udp.Payload)
			top.must(err)
			resent = p.Type == wire.TypeData && p.Attempt > 0
		}
	}
	if !bytes.Contains(file.Bytes(), []byte("sensor-room1\x00")) {
		top.t.Error("the capture does not name the sensor")
	}

	var sent, received string
	for i := 0; i < readings && printed.Scan(); i++ {
		words := strings.Fields(printed.Text())
		sent += " " + words[len(words)-1]
	}
	found := errors.New("found")
	err = watcher.Receive(top.context(), func(m client.Message) error {
		if received += " " + string(m.Payload); strings.Count(sent, " ") == readings && strings.Contains(received, sent) {
			return found
		}
		return nil
	})
	if !errors.Is(err, found) {
		top.t.Errorf("the sensor sent%s, but%s arrived", sent, received)
	}
}

func slowLink(top *topology) {
	const delay = 300 * time.Millisecond
	c := top.subscribe(client.Config{}, "t")
	top.lab("link", "broker", "--delay", delay.String())
	defer top.lab("heal", "broker")
	started := time.Now()
	top.must(c.Publish(top.context(), "t", []byte("late")))
	if took := time.Since(started); took < delay || string(testbroker.Take(top.t, c, 1)[0].Payload) != "late" {
		top.t.Errorf("the ACK came after %v", took)
	}
}

func cutActuator(top *topology) {
	top.setpoint("room2", `{"low":100,"high":110,"mode":"auto"}`)
	top.await("state/room2 heating")
	printed := top.follow("actuator-room2")
	if got := row(top.lab("cut", "actuator-room2"), "actuator-room2"); got != "actuator-room2 - running - cut off" {
		top.t.Errorf("it is shown as %q", got)
	}
	for !strings.Contains(printed.Text(), "idle") {
		if !printed.Scan() {
			top.t.Fatal("it never went idle")
		}
	}
	top.await("state/room2 offline")
	top.lab("heal")
	top.await("state/room2 heating")
}

func extraRoom(top *topology) {
	top.lab("add", "attic")
	top.awaitControl("attic")
	if status := top.lab("remove", "attic"); strings.Contains(status, "attic") {
		top.t.Errorf("it is still there:\n%s", status)
	}
	top.await("state/attic offline")
	if output, err := top.labCommand("stop", "sensor-attic").CombinedOutput(); err == nil || !strings.Contains(string(output), "sensor-room1") {
		top.t.Errorf("stopping what is not there should list what is: %v, %s", err, output)
	}
}

func recreatedBroker(top *topology) {
	const off = `{"low":25,"high":30,"mode":"off"}`
	top.setpoint("room3", off)
	top.lab("kill", "broker")
	top.run("up", "-d", "--no-build", "--force-recreate", "--no-deps", "broker")
	top.await("setpoint/room3 " + off)
	watcher := top.subscribe(client.Config{}, "temperature/+")
	for heard := map[string]bool{}; len(heard) < len(rooms); {
		heard[testbroker.Take(top.t, watcher, 1)[0].Topic] = true
	}
	top.awaitControl(rooms...)
}
