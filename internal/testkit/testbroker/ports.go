package testbroker

import (
	"math/rand/v2"
	"net"
	"strconv"
	"testing"
)

// The system gives none of these ports to a socket that asks for any. One that it
// does give could go to another socket while its broker restarts.
const firstPort, portPairs = 20_000, 6_000

// Reserve returns a loopback address that no other test gets until this one ends.
// It listens on the next port up, which shows other processes that the pair is taken.
func Reserve(t testing.TB) string {
	t.Helper()
	for range 100 {
		port := firstPort + 2*rand.IntN(portPairs)
		lock, err := net.Listen("tcp", loopback(port+1))
		if err != nil {
			continue
		}
		t.Cleanup(func() { _ = lock.Close() })
		if unused(loopback(port)) {
			return loopback(port)
		}
	}
	t.Fatal("found no free port")
	return ""
}

func loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

func unused(address string) bool {
	tcp, err := net.Listen("tcp", address)
	if err != nil || tcp.Close() != nil {
		return false
	}
	udp, err := net.ListenPacket("udp", address)
	return err == nil && udp.Close() == nil
}
