package keep_test

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"go.uber.org/goleak"
)

// patience is long, because it only ends a test that has already failed.
const patience = 60 * time.Second

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/nats-io/nats-server/v2/server/ats.Register.func1"))
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// eventually is for state that nothing announces.
func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain until %s", what)
		}
	}
}

func startNATS(t testing.TB, adjust ...func(*server.Options)) *server.Server {
	t.Helper()
	options := &server.Options{Host: "127.0.0.1", Port: server.RANDOM_PORT, JetStream: true, StoreDir: t.TempDir(), NoSigs: true}
	for _, change := range adjust {
		change(options)
	}
	s, err := server.NewServer(options)
	must(t, err)
	s.Start()
	t.Cleanup(func() { s.Shutdown(); s.WaitForShutdown() })
	if !s.ReadyForConnections(patience) {
		t.Fatal("NATS did not start")
	}
	return s
}

// startNATSCluster has its servers meet through a link, whose port is known
// before the first of them is.
func startNATSCluster(t testing.TB, size int) (servers []*server.Server) {
	t.Helper()
	seed := newLink(t, "")
	for i := range size {
		servers = append(servers, startNATS(t, func(o *server.Options) {
			o.ServerName = fmt.Sprint("nats", i)
			o.Cluster = server.ClusterOpts{Name: "test", Host: "127.0.0.1", Port: server.RANDOM_PORT}
			o.Routes = server.RoutesFromStr(seed.url())
			for _, s := range servers {
				o.Routes = append(o.Routes, server.RoutesFromStr("nats://"+s.ClusterAddr().String())...)
			}
		}))
		seed.point(servers[0].ClusterAddr().String())
	}
	return servers
}

// plainClient is a NATS client that knows nothing of Pipit.
func plainClient(t testing.TB, s *server.Server) jetstream.JetStream {
	t.Helper()
	conn, err := nats.Connect(s.ClientURL())
	must(t, err)
	t.Cleanup(conn.Close)
	js, err := jetstream.New(conn)
	must(t, err)
	return js
}

// link is a TCP connection to NATS that a test can disturb.
type link struct {
	listener net.Listener
	received atomic.Int64 // bytes from NATS
	deaf     atomic.Bool  // what NATS sends is thrown away
	writes   atomic.Int64
	last     atomic.Pointer[lastWrite]
	deafen   atomic.Bool // it goes deaf as the broker sends its next batch

	mu    sync.Mutex
	to    string // "" while it is cut
	conns []net.Conn
}

// lastWrite has a link cut in place of the broker's next write.
type lastWrite struct {
	number int64
	then   func()
}

func newLink(t testing.TB, to string) *link {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	l := &link{listener: listener, to: to}
	var running sync.WaitGroup
	running.Go(func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			if far := l.dial(near); far != nil {
				running.Go(func() { _, _ = io.Copy(outbound{l, far}, near); far.Close() })
				running.Go(func() { _, _ = io.Copy(inbound{l, near}, far); near.Close() })
			}
		}
	})
	t.Cleanup(func() { listener.Close(); l.cut(); running.Wait() })
	return l
}

func (l *link) dial(near net.Conn) net.Conn {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.to != "" {
		if far, err := net.Dial("tcp", l.to); err == nil {
			l.conns = append(l.conns, near, far)
			return far
		}
	}
	near.Close()
	return nil
}

type outbound struct {
	*link
	far net.Conn
}

func (out outbound) Write(data []byte) (int, error) {
	if bytes.Contains(data, []byte("Nats-Batch-Commit")) && out.deafen.Swap(false) {
		out.deaf.Store(true)
	}
	if last, number := out.last.Load(), out.writes.Add(1); last != nil && number > last.number {
		out.cut()
		last.then()
	}
	return out.far.Write(data)
}

type inbound struct {
	*link
	near net.Conn
}

func (in inbound) Write(data []byte) (int, error) {
	if in.deaf.Load() {
		return len(data), nil
	}
	in.received.Add(int64(len(data)))
	return in.near.Write(data)
}

func (l *link) url() string { return "nats://" + l.listener.Addr().String() }

func (l *link) point(to string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.to = to
}

// cut breaks the connections and refuses new ones, until mend is called.
func (l *link) cut() (mend func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, conn := range l.conns {
		conn.Close()
	}
	to := l.to
	l.to, l.conns = "", nil
	l.deaf.Store(false)
	return func() { l.point(to) }
}
