package dtlsio

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/pipit-iot/pipit/internal/testkit/certstest"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
	"github.com/pipit-iot/pipit/internal/transport/udpio"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const patience = 30 * time.Second

// echo is a server that sends every datagram back, behind a relay.
type echo struct {
	*Server
	relay   *simnet.Relay
	certs   certstest.Set
	trust   *tls.Config
	signing sync.Mutex // holds up handshakes
	latest  atomic.Pointer[udpio.Path]
}

func startEcho(t testing.TB, hosts ...string) *echo {
	set := certstest.New(t, append(hosts, "127.0.0.1")...)
	socket, err := udpio.Listen("127.0.0.1:0")
	must(t, err)
	e := &echo{certs: set, trust: &tls.Config{ServerName: "127.0.0.1", RootCAs: set.Roots}}
	certificate := func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		e.signing.Lock()
		defer e.signing.Unlock()
		return &set.Pair, nil
	}
	e.Server = NewServer(socket, ServerConfig{TLS: &tls.Config{GetCertificate: certificate}, Log: slog.New(slog.DiscardHandler)})
	e.relay, err = simnet.Listen(simnet.Config{To: socket.LocalAddr().String()})
	must(t, err)
	var serving sync.WaitGroup
	serving.Go(func() {
		var batch udpio.Batch
		for datagrams, err := e.Read(); err == nil; datagrams, err = e.Read() {
			for _, datagram := range datagrams {
				e.latest.Store(&datagram.Path)
				batch.Add(datagram.Path, datagram.Data)
			}
			_ = e.Write(&batch)
		}
	})
	t.Cleanup(func() {
		e.Close()
		serving.Wait()
		e.relay.Close()
	})
	return e
}

func (e *echo) dial(ctx context.Context, config *tls.Config) (udpio.Conn, error) {
	remote := netip.MustParseAddrPort(e.relay.Addr())
	socket, err := udpio.Dial(remote)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return Client(ctx, socket, remote, config)
}

func (e *echo) connect(t testing.TB) udpio.Conn {
	conn, err := e.dial(t.Context(), e.trust)
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn
}

// exchange sends data until it comes back.
func exchange(t testing.TB, conn udpio.Conn, data []byte) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	var sender sync.WaitGroup
	defer sender.Wait()
	defer cancel()
	sender.Go(func() {
		var batch udpio.Batch
		for ctx.Err() == nil {
			batch.Add(udpio.Path{}, data)
			_ = conn.Write(&batch)
			select {
			case <-time.After(20 * time.Millisecond):
			case <-ctx.Done():
			}
		}
		if errors.Is(ctx.Err(), context.DeadlineExceeded) {
			conn.Close()
		}
	})
	for {
		datagrams, err := conn.Read()
		must(t, err)
		if bytes.Equal(datagrams[len(datagrams)-1].Data, data) {
			return
		}
	}
}

func TestEveryDatagramFitsAndIsHidden(t *testing.T) {
	var hosts []string
	for i := range 150 { // a certificate of several datagrams
		hosts = append(hosts, fmt.Sprintf("broker%d.example", i))
	}
	e := startEcho(t, hosts...)
	var full atomic.Bool
	e.relay.SetDrop(func(_ simnet.Direction, data []byte) bool {
		if len(data) > maxDatagram || bytes.Contains(data, []byte("secret")) {
			t.Errorf("%d bytes on the wire: %.60q", len(data), data)
		}
		if len(data) == maxDatagram && data[0] == typeWithConnectionID {
			full.Store(true)
		}
		return false
	})
	exchange(t, e.connect(t), bytes.Repeat([]byte("secret"), 200)[:MaxPayload])
	if !full.Load() {
		t.Error("MaxPayload leaves room unused")
	}
}

func TestHandshakeSurvivesTheLossOfAnyDatagram(t *testing.T) {
	for lost := range int32(6) {
		t.Run(fmt.Sprint(lost), func(t *testing.T) {
			t.Parallel()
			e := startEcho(t)
			var seen atomic.Int32
			var nonces sync.Map
			e.relay.SetDrop(func(way simnet.Direction, data []byte) bool {
				for header, body, rest := cutRecord(data, connectionIDSize); header != nil; header, body, rest = cutRecord(rest, connectionIDSize) {
					if encrypted := header[epochOffset+1] > 0; encrypted {
						if _, again := nonces.Swap(fmt.Sprintf("%v %x", way, body[:nonceSize]), true); again {
							t.Errorf("the nonce %x was used twice", body[:nonceSize])
						}
					}
				}
				return seen.Add(1) == lost+1
			})
			conn := e.connect(t)
			exchange(t, conn, []byte("21.4"))
			exchange(t, conn, []byte("21.5"))
		})
	}
}

// The first record is pion's to open, and its replay the record layer's to refuse.
func TestTheFirstRecordCannotBeReplayed(t *testing.T) {
	e := startEcho(t)
	conn := e.connect(t).(*client)
	first, second := conn.seal(nil, []byte("first")), conn.seal(nil, []byte("second"))
	for _, step := range []struct {
		datagrams [][]byte
		want      string
	}{{[][]byte{first}, "first"}, {[][]byte{first, second}, "second"}} {
		_, err := conn.drive(func() {
			for _, datagram := range step.datagrams {
				conn.send(conn.remote, datagram)
			}
		})
		must(t, err)
		echoed, err := conn.Read()
		if must(t, err); string(echoed[0].Data) != step.want {
			t.Fatalf("got %q, want %q", echoed[0].Data, step.want)
		}
	}
}

func TestAssociationFollowsANewAddress(t *testing.T) {
	e := startEcho(t)
	conn := e.connect(t)
	exchange(t, conn, []byte("before"))
	before := *e.latest.Load()
	for i := range 3 {
		must(t, e.relay.Rebind())
		exchange(t, conn, fmt.Append(nil, "after ", i))
	}
	if after := *e.latest.Load(); after != before {
		t.Errorf("the path changed from %v to %v", before, after)
	}
}

func TestCertificateIsVerified(t *testing.T) {
	e := startEcho(t, "broker.example")
	for name, config := range map[string]*tls.Config{
		"another authority": {ServerName: "127.0.0.1", RootCAs: certstest.New(t, "127.0.0.1").Roots},
		"the system's":      {ServerName: "127.0.0.1"},
		"another name":      {ServerName: "other.example", RootCAs: e.trust.RootCAs},
		"another address":   {ServerName: "127.0.0.2", RootCAs: e.trust.RootCAs},
		"no name":           {RootCAs: e.trust.RootCAs},
	} {
		if _, err := e.dial(t.Context(), config); !errors.Is(err, ErrUntrusted) {
			t.Errorf("%s: %v", name, err)
		}
	}
	var keys bytes.Buffer
	conn, err := e.dial(t.Context(), &tls.Config{ServerName: "broker.example", RootCAs: e.trust.RootCAs, KeyLogWriter: &keys})
	must(t, err)
	conn.Close()
	if !bytes.HasPrefix(keys.Bytes(), []byte("CLIENT_RANDOM ")) {
		t.Errorf("the key log holds %q", keys.Bytes())
	}
}

func TestSilentServerEndsWithTheContext(t *testing.T) {
	e := startEcho(t)
	ctx, cancel := context.WithCancel(t.Context())
	e.relay.SetDrop(func(simnet.Direction, []byte) bool { cancel(); return true })
	if _, err := e.dial(ctx, e.trust); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestClientLearnsOfAStop(t *testing.T) {
	e := startEcho(t)
	conn := e.connect(t)
	defer time.AfterFunc(patience, func() { t.Error("no word came"); conn.Close() }).Stop()
	e.Close()
	if _, err := conn.Read(); !errors.Is(err, net.ErrClosed) {
		t.Errorf("got %v", err)
	}
}

// hello records the first datagram of a handshake.
func (e *echo) hello(t testing.TB) []byte {
	first := make(chan []byte, 1)
	e.relay.SetDrop(func(_ simnet.Direction, data []byte) bool {
		select {
		case first <- bytes.Clone(data):
		default:
		}
		return false
	})
	e.connect(t)
	return <-first
}

// inject hands the server a datagram as its queue would, and discards what it decrypts.
func (e *echo) inject(from udpio.Path, data []byte, now time.Time) {
	e.handshake(udpio.Datagram{Path: from, Data: data}, now)
}

func TestASlowHandshakeKeepsNoAssociationWaiting(t *testing.T) {
	e := startEcho(t)
	established := e.connect(t)
	e.signing.Lock()
	defer e.signing.Unlock()
	ctx, cancel := context.WithTimeout(t.Context(), firstResend)
	defer cancel()
	if _, err := e.dial(ctx, e.trust); err == nil {
		t.Fatal("the handshake was not held up")
	}
	exchange(t, established, []byte("meanwhile"))
}

func TestOnlyHeldAssociationsLast(t *testing.T) {
	e := startEcho(t)
	hello, held := e.hello(t), e.connect(t)
	exchange(t, held, []byte("before"))
	path := *e.latest.Load()
	e.Hold(path)
	e.peers.find(path).abandon() // as the handshake's deadline will

	bystander, err := udpio.Listen("127.0.0.1:0")
	must(t, err)
	defer bystander.Close()
	from := udpio.Path{Remote: bystander.LocalAddr()}
	for i := range maxUnheld + 100 {
		copy(hello[randomOffset:], fmt.Sprintf("%8d", i))
		e.inject(from, hello, time.Now())
	}
	if count := len(e.peers.all()); count > maxUnheld+2 || count < maxUnheld {
		t.Errorf("%d associations after a flood of greetings", count)
	}
	e.inject(from, nil, time.Now().Add(2*unheldExpiry))
	if count := len(e.peers.all()); count != 1 {
		t.Errorf("%d associations outlived their time", count)
	}
	exchange(t, held, []byte("after"))

	e.Release(path)
	e.inject(from, nil, time.Now().Add(2*unheldExpiry))
	if left := len(e.peers.all()) + len(e.peers.handshaking) + len(e.peers.settled); left != 0 {
		t.Errorf("%d entries are left", left)
	}
}

// Nothing that lacks the keys may end an association, even from its own address.
func FuzzJunk(f *testing.F) {
	e := startEcho(f)
	f.Add(e.hello(f))
	f.Add([]byte{})
	f.Add([]byte("\x15\xfe\xfd\x00\x00\x00\x00\x00\x00\x01\x00\x00\x02\x02\x28")) // a fatal alert
	f.Add([]byte("\x15\xfe\xfd\x00\x00\x00\x00\x00\x00\x01\x01\x00\x02\x01\x00")) // close_notify
	f.Add([]byte("\x14\xfe\xfd\x00\x00\x00\x00\x00\x00\x01\x02\x00\x01\x01"))     // change_cipher_spec
	f.Add([]byte("\x17\xfe\xfd\x00\x00\x00\x00\x00\x00\x01\x03\x00\x04junk"))     // data in the clear
	f.Add([]byte("\x19\xfe\xfd\x00\x01\x00\x00\x00\x00\x01\x04CONNECID\x00\x04junk"))
	conn, round := e.connect(f), 0
	exchange(f, conn, []byte("before"))
	p := e.peers.find(*e.latest.Load())
	e.Hold(p.path())
	f.Fuzz(func(t *testing.T, junk []byte) {
		round++
		e.inject(p.origin, bytes.ReplaceAll(junk, []byte("CONNECID"), p.id[:]), time.Now())
		c := conn.(*client)
		_, err := c.drive(func() { c.handle(time.Now(), c.remote, bytes.Clone(junk), c.send, c.deliver) })
		must(t, err)
		exchange(t, conn, fmt.Append(nil, round))
	})
}

func BenchmarkRoundTrip(b *testing.B) {
	conn := startEcho(b).connect(b)
	var batch udpio.Batch
	for b.Loop() {
		batch.Add(udpio.Path{}, make([]byte, MaxPayload))
		must(b, conn.Write(&batch))
		_, err := conn.Read()
		must(b, err)
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
