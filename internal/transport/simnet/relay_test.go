package simnet

import (
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// peer is a client's or the server's socket.
type peer struct {
	t *testing.T
	*net.UDPConn
}

func newPeer(t *testing.T) peer {
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	if err := conn.SetDeadline(time.Now().Add(20 * time.Second)); err != nil {
		t.Fatal(err)
	}
	return peer{t, conn}
}

func (p peer) send(to netip.AddrPort, text string) {
	p.t.Helper()
	if _, err := p.WriteToUDPAddrPort([]byte(text), to); err != nil {
		p.t.Fatal(err)
	}
}

func (p peer) expect(text string) (from netip.AddrPort) {
	p.t.Helper()
	buffer := make([]byte, 100)
	n, from, err := p.ReadFromUDPAddrPort(buffer)
	if err != nil || string(buffer[:n]) != text {
		p.t.Fatalf("got %q, %v; want %q", buffer[:n], err, text)
	}
	return from
}

func start(t *testing.T, config Config) (r *Relay, front netip.AddrPort, server peer) {
	server = newPeer(t)
	config.To = server.LocalAddr().String()
	r, err := Listen(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := r.Close(); err != nil {
			t.Error(err)
		}
	})
	return r, netip.MustParseAddrPort(r.Addr()), server
}

func TestEachClientGetsItsOwnAnswersAfterTheDelay(t *testing.T) {
	const delay = 10 * time.Millisecond
	_, front, server := start(t, Config{Faults: Faults{Delay: delay}})
	one, two, began := newPeer(t), newPeer(t), time.Now()
	one.send(front, "one")
	two.send(front, "two")
	first, second := server.expect("one"), server.expect("two")
	server.send(second, "for two")
	server.send(first, "for one")
	one.expect("for one")
	two.expect("for two")
	if took := time.Since(began); took < 2*delay {
		t.Fatalf("a round trip took %v", took)
	}
}

func TestFaultsAndHookChangeWhileRunning(t *testing.T) {
	r, front, server := start(t, Config{})
	client := newPeer(t)
	r.SetDrop(func(way Direction, data []byte) bool { return way == Down && string(data) == "ack" })
	client.send(front, "ack")
	upstream := server.expect("ack")
	r.SetFaults(Faults{Duplicate: 1})
	server.send(upstream, "ack")
	server.send(upstream, "twice")
	client.expect("twice")
	client.expect("twice")
	if got, want := r.Stats(Down), (Stats{Sent: 1, Delivered: 2, Duplicated: 1}); got != want {
		t.Fatalf("%+v, want %+v", got, want)
	}
}

func TestRebindMovesTheClient(t *testing.T) {
	r, front, server := start(t, Config{})
	client := newPeer(t)
	client.send(front, "before")
	old := server.expect("before")
	if err := r.Rebind(); err != nil {
		t.Fatal(err)
	}
	client.send(front, "after")
	moved := server.expect("after")
	if moved == old {
		t.Fatal("the port is the same")
	}
	server.send(moved, "found")
	client.expect("found")
}

func TestBlackholeSparesNewSockets(t *testing.T) {
	r, front, server := start(t, Config{})
	stale, fresh := newPeer(t), newPeer(t)
	stale.send(front, "before")
	server.expect("before")
	r.Blackhole()
	r.mu.Lock()
	r.expire(time.Now().Add(time.Hour))
	r.mu.Unlock()
	stale.send(front, "swallowed")
	fresh.send(front, "fresh")
	server.expect("fresh")
}

func TestAFullTableAdmitsOnceAClientIsIdle(t *testing.T) {
	r, front, server := start(t, Config{MaxClients: 1})
	first, second := newPeer(t), newPeer(t)
	first.send(front, "first")
	second.send(front, "refused")
	first.send(front, "again")
	server.expect("first")
	server.expect("again")
	r.mu.Lock()
	r.expire(time.Now().Add(r.config.Idle))
	r.mu.Unlock()
	second.send(front, "admitted")
	server.expect("admitted")
}

func TestListenRefusesBadAddresses(t *testing.T) {
	probe := newPeer(t)
	free := probe.LocalAddr().String()
	probe.Close()
	taken := newPeer(t).LocalAddr().String()
	for want, config := range map[string]Config{
		"missing port":     {To: "127.0.0.1"},
		"want host:port":   {To: "127.0.0.1:0"},
		"the relay itself": {Listen: free, To: free},
		"cannot listen":    {Listen: taken, To: free},
	} {
		if _, err := Listen(config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
