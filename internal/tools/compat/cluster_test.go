//go:build compat

package compat

import (
	"syscall"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
)

// startNATS returns a broker's settings for a new NATS server.
func startNATS(t *testing.T) []string {
	s, err := server.NewServer(&server.Options{
		Host: "127.0.0.1", Port: server.RANDOM_PORT, JetStream: true, StoreDir: t.TempDir(), NoSigs: true,
		Username: "pipit", Password: password("pipit"),
	})
	must(t, err)
	s.Start()
	t.Cleanup(func() {
		s.Shutdown()
		s.WaitForShutdown()
	})
	if !s.ReadyForConnections(timeout) {
		t.Fatal("NATS does not start")
	}
	return []string{"PIPIT_NATS_PASSWORD=" + password("pipit"), "--nats", s.ClientURL(), "--nats-user", "pipit", "--nats-lease", "3s"}
}

// This is the upgrade of docs/scaling.md.
func TestUpgradeOfARunningCluster(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, today version) {
		settings := startNATS(t)
		old := released.broker(t, settings...)
		released.start(t, old.pipit("sub", "--persistent", "--name", "sink", "n")...).ready().stop()
		next := today.startBroker(t, settings...)
		next.await(&next.stderr, "stop them all")
		released.run(t, "", old.pipit("pub", "n", "while it waits")...)
		old.stop()
		b := next.broker()
		equal(t, "the backlog", released.run(t, "", b.pipit("sub", "--persistent", "--name", "sink", "--count", "1", "n")...), "n while it waits\n")
	})
}

func TestAReleasedBrokerThatWasFrozenDuringTheUpgradeAcknowledgesNothing(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, today version) {
		settings := startNATS(t)
		old := released.broker(t, settings...)
		must(t, old.cmd.Process.Signal(syscall.SIGSTOP))
		today.broker(t, settings...)
		pub := released.start(t, old.pipit("pub", "--timeout", "3s", "n", "lost")...)
		must(t, old.cmd.Process.Signal(syscall.SIGCONT))
		old.await(&old.stderr, "upgrade it")
		if pub.exitCode() == 0 {
			t.Error("it took a message")
		}
	})
}

func TestAReleasedBrokerRefusesWhatTodaysHasWritten(t *testing.T) {
	eachRelease(t, func(t *testing.T, released, today version) {
		eachStore(t, func(t *testing.T, settings []string, end func(*process)) {
			released.broker(t, settings...).stop()
			b := today.broker(t, settings...)
			today.run(t, "", b.pipit("pub", "--retain", "n", "new")...)
			end(b.process)
			old := released.startBroker(t, settings...)
			old.await(&old.stderr, "upgrade")
			equal(t, "its exit code", old.exitCode(), 1)
			b = today.broker(t, settings...)
			equal(t, "the message", today.run(t, "", b.pipit("sub", "--count", "1", "n")...), "n new\n")
		})
	})
}
