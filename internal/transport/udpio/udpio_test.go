package udpio

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// opener makes sockets of one implementation, which close with the test.
type opener struct {
	*testing.T
	wrap func(*socket) Conn
}

func eachImplementation(t *testing.T, test func(opener)) {
	t.Run("native", func(t *testing.T) { test(opener{t, newConn}) })
	t.Run("portable", func(t *testing.T) { test(opener{t, func(s *socket) Conn { return newPortableConn(s) }}) })
}

func (t opener) listen(address string) Conn      { return t.adopt(listenSocket(address)) }
func (t opener) dial(remote netip.AddrPort) Conn { return t.adopt(dialSocket(remote)) }

func (t opener) adopt(s *socket, err error) Conn {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	if err := s.udp.SetReadDeadline(time.Now().Add(20 * time.Second)); err != nil {
		t.Fatal(err)
	}
	return t.wrap(s)
}

func (t opener) send(c Conn, to Path, payloads ...[]byte) {
	t.Helper()
	var b Batch
	for _, p := range payloads {
		b.Add(to, append(b.Buffer(), p...))
	}
	if err := c.Write(&b); err != nil || b.Len() != 0 {
		t.Fatalf("Write: %v, with %d datagrams left", err, b.Len())
	}
}

// expect reads exactly these payloads, and returns the path of the last.
func (t opener) expect(c Conn, payloads ...[]byte) (path Path) {
	t.Helper()
	for len(payloads) > 0 {
		datagrams, err := c.Read()
		if err != nil {
			t.Fatalf("with %d datagrams to come: %v", len(payloads), err)
		}
		for _, d := range datagrams {
			if len(payloads) == 0 || !bytes.Equal(d.Data, payloads[0]) {
				t.Fatalf("unexpected datagram of %d bytes, with %d to come", len(d.Data), len(payloads))
			}
			path, payloads = d.Path, payloads[1:]
		}
	}
	return path
}

// numbered makes distinct payloads of the given sizes.
func numbered(sizes ...int) (payloads [][]byte) {
	for i, size := range sizes {
		payloads = append(payloads, bytes.Repeat([]byte{byte(i)}, size))
	}
	return payloads
}

func TestRepliesLeaveFromTheAddressContacted(t *testing.T) {
	for _, c := range []struct{ bind, contact string }{
		{"127.0.0.1:0", "127.0.0.1"}, {"0.0.0.0:0", "127.0.0.2"}, {":0", "127.0.0.2"}, {":0", "::1"}, {"[::1]:0", "::1"},
	} {
		t.Run(c.bind+" at "+c.contact, func(t *testing.T) {
			contact := netip.MustParseAddr(c.contact)
			probe, err := Listen(netip.AddrPortFrom(contact, 0).String())
			if err != nil {
				t.Skipf("this host lacks the address: %v", err)
			}
			probe.Close()
			eachImplementation(t, func(t opener) {
				server := t.listen(c.bind)
				target := netip.AddrPortFrom(contact, server.LocalAddr().Port())
				client := t.dial(target)
				payloads := numbered(100, 100, 100, 7)
				t.send(client, Path{}, payloads...)
				path := t.expect(server, payloads...)
				if want := (Path{client.LocalAddr(), contact}); path != want {
					t.Fatalf("path %v, want %v", path, want)
				}
				t.send(server, path, payloads...)
				if from := t.expect(client, payloads...).Remote; from != target {
					t.Fatalf("reply from %v, want %v", from, target)
				}
			})
		})
	}
}

func TestBoundariesSurviveEveryMixOfSizes(t *testing.T) {
	eachImplementation(t, func(t opener) {
		server := t.listen("127.0.0.1:0")
		client := t.dial(server.LocalAddr())
		random := rand.New(rand.NewPCG(1, 2))
		for range 100 {
			var sizes []int
			for range 4 {
				size := []int{0, 1, 14, 1199, 1200}[random.IntN(5)]
				sizes = append(sizes, slices.Repeat([]int{size}, 1+random.IntN(70))...)
			}
			payloads := numbered(sizes[:min(len(sizes), client.Capacity())]...)
			t.send(client, Path{}, payloads...)
			t.send(server, t.expect(server, payloads...), payloads...)
			t.expect(client, payloads...)
		}
	})
}

func TestAnUnsendableDatagramDoesNotStopTheRest(t *testing.T) {
	eachImplementation(t, func(t opener) {
		server, one, two := t.listen("127.0.0.1:0"), t.listen("127.0.0.1:0"), t.listen("127.0.0.1:0")
		portZero := Path{Remote: netip.MustParseAddrPort("127.0.0.1:0")}
		p := numbered(9, 9, 9, 9, 70000, 9)
		var b Batch
		for i, to := range []Path{{Remote: one.LocalAddr()}, portZero, portZero, {Remote: two.LocalAddr()}, {Remote: one.LocalAddr()}, {Remote: one.LocalAddr()}} {
			b.Add(to, p[i])
		}
		if err := server.Write(&b); err != nil {
			t.Fatal(err)
		}
		t.expect(one, p[0], p[5])
		t.expect(two, p[3])
	})
}

func TestPortUnreachableIsSwallowed(t *testing.T) {
	eachImplementation(t, func(t opener) {
		server := t.listen("127.0.0.1:0")
		address := server.LocalAddr()
		reader, writer := t.dial(address), t.dial(address)
		server.Close()
		p := numbered(5)
		t.send(reader, Path{}, p...)
		t.send(writer, Path{}, p...)

		server = t.listen(address.String())
		t.send(server, Path{Remote: reader.LocalAddr()}, p...)
		t.expect(reader, p...)
		t.send(writer, Path{}, p...)
		t.expect(server, p...)
	})
}

func TestAnOversizedDatagramStaysOversized(t *testing.T) {
	eachImplementation(t, func(t opener) {
		server := t.listen("127.0.0.1:0")
		client := t.dial(server.LocalAddr())
		p := numbered(5000)
		t.send(client, Path{}, p...)
		t.send(server, t.expect(server, p...), p...)
		if got, err := client.Read(); err != nil || len(got) != 1 || len(got[0].Data) <= datagramSize {
			t.Fatalf("Read: %d datagrams, %v", len(got), err)
		}
	})
}

func TestTheBufferHoldsItsCapacity(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("elsewhere a burst can overflow the loopback device first")
	}
	eachImplementation(t, func(t opener) {
		server := t.listen("127.0.0.1:0")
		client := t.dial(server.LocalAddr())
		payloads := numbered(slices.Repeat([]int{datagramSize}, server.Capacity())...)
		for _, p := range payloads {
			t.send(client, Path{}, p)
		}
		t.expect(server, payloads...)
	})
}

func TestCloseEndsReadAndWrite(t *testing.T) {
	eachImplementation(t, func(t opener) {
		c := t.listen("127.0.0.1:0")
		ended := make(chan error)
		go func() { _, err := c.Read(); ended <- err }()
		c.Close()
		var b Batch
		b.Add(Path{Remote: c.LocalAddr()}, []byte("late"))
		if read, write := <-ended, c.Write(&b); !errors.Is(read, net.ErrClosed) || !errors.Is(write, net.ErrClosed) {
			t.Fatalf("Read: %v; Write: %v", read, write)
		}
	})
}

func TestBatchKeepsWhatWasAdded(t *testing.T) {
	var b Batch
	outside := []byte("copied")
	b.Add(Path{}, outside)
	outside[0] = 'X'
	b.Add(Path{}, append(b.Buffer(), "in place"...))
	b.Add(Path{}, append(b.Buffer(), "..shifted"...)[2:])
	var got []string
	for d := range b.All() {
		got = append(got, string(d.Data))
	}
	if want := []string{"copied", "in place", "shifted"}; !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
	for !b.Full() {
		if buffer := b.Buffer(); len(buffer) != 0 || cap(buffer) < datagramSize {
			t.Fatalf("Buffer has length %d and capacity %d", len(buffer), cap(buffer))
		}
		b.Add(Path{}, make([]byte, 700))
	}
}

func FuzzControl(f *testing.F) {
	s := &socket{local: netip.MustParseAddrPort("[::]:1")}
	f.Add(s.appendSource(nil, netip.MustParseAddr("127.0.0.2")))
	f.Add(s.appendSource(nil, netip.IPv6Loopback()))
	f.Fuzz(func(t *testing.T, controls []byte) {
		if local := s.contacted(controls); !local.IsValid() || local.Is4In6() {
			t.Fatalf("contacted %v", local)
		}
	})
}
