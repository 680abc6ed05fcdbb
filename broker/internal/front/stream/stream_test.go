package stream_test

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/pipit-iot/pipit/broker/internal/front/mqtt"
	"github.com/pipit-iot/pipit/broker/internal/front/stream"
	"github.com/pipit-iot/pipit/broker/internal/front/stream/streamtest"
	"github.com/pipit-iot/pipit/broker/internal/front/tags"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/testkit/certstest"
)

const (
	connect, accepted = "\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00", "\x20\x02\x00\x00"
	ping, pong        = "\xc0\x00", "\xd0\x00"
)

var mqttFront, tagFront = mqtt.Front(mqtt.Options{}), tags.Front(tags.Options{})

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestUnfinishedGreetingIsDropped(t *testing.T) {
	s := streamtest.Start(t, stream.Config{Front: mqttFront, ConnectTimeout: 500 * time.Millisecond}, route.Config{})
	established := s.Dial().Send(connect).Expect(accepted)
	silent, halfway := s.Dial(), s.Dial().Send(connect[:5])
	silent.ExpectEnd()
	halfway.ExpectEnd()
	s.Logged("did not finish its first frame in 500ms")
	established.Send(ping).Expect(pong)
}

func TestNamelessClientMayStaySilentButNotStopHalfway(t *testing.T) {
	s := streamtest.Start(t, stream.Config{Front: tagFront, ConnectTimeout: 100 * time.Millisecond}, route.Config{})
	silent := s.Dial()
	s.Dial().Send("+do").ExpectEnd()
	silent.Send("+dota\n").Expect("subscribed +dota\n")
}

func TestAtTheCapAStrangerMakesWayAndAMemberDoesNot(t *testing.T) {
	s := streamtest.Start(t, stream.Config{Front: mqttFront, Connections: 2}, route.Config{})
	member, stranger := s.Dial().Send(connect).Expect(accepted), s.Dial()
	s.Dial().Send(connect).Expect(accepted)
	stranger.ExpectEnd()
	s.Dial().ExpectEnd()
	s.Logged("limit of 2 connections")
	member.Send(ping).Expect(pong)
}

func TestUnfinishedGreetingsShareABudget(t *testing.T) {
	s := streamtest.Start(t, stream.Config{Front: mqttFront}, route.Config{Limits: route.Limits{Memory: 1 << 20}})
	const head = "\x10\x80\x80\x04" // of a CONNECT of 64 KiB
	for range 4 {
		_, _ = io.WriteString(s.Dial(), head+strings.Repeat("x", 60_000)) // it may be dropped meanwhile
	}
	s.Logged("unfinished greetings have reached their limit")
	s.Dial().Send(connect).Expect(accepted)
}

// flood writes until the server has stopped reading, and returns how much went.
func flood(t *testing.T, c net.Conn, frame string) (sent int) {
	t.Helper()
	for chunk := strings.Repeat(frame, 1000); sent < 64<<20; {
		_ = c.SetWriteDeadline(time.Now().Add(200 * time.Millisecond))
		n, err := io.WriteString(c, chunk)
		if sent += n; errors.Is(err, os.ErrDeadlineExceeded) {
			break
		} else if err != nil {
			t.Fatal(err)
		}
	}
	return sent
}

func TestClientThatNeverReadsItsRepliesIsPausedAndLosesNone(t *testing.T) {
	_, dial := streamtest.Piped(t, mqttFront)
	c := dial().Send(connect)
	defer c.Close()
	sent := flood(t, c, ping)
	if sent > 512<<10 {
		t.Fatalf("the server took %d bytes", sent)
	}
	c.Expect(accepted + strings.Repeat(pong, sent/len(ping)))
}

func TestMemoryFollowsTheBytesReceived(t *testing.T) {
	const clients = 200
	inUse := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC() // the second empties the pools
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	s := streamtest.Start(t, stream.Config{Front: mqttFront}, route.Config{})
	before := inUse()
	for range clients {
		s.Dial().Send(connect + "\x30\x80\x80\x10").Expect(accepted) // then a PUBLISH of 256 KiB begins
	}
	if each := (inUse() - before) / clients; each > 8<<10 {
		t.Errorf("each connection holds %d bytes", each)
	}
}

func TestStopEndsEveryKindOfConnection(t *testing.T) {
	s := streamtest.Start(t, stream.Config{Front: mqttFront}, route.Config{})
	stranger, idle := s.Dial(), s.Dial().Send(connect).Expect(accepted)
	stuck := s.Dial().Send(connect + "\x82\x06\x00\x01\x00\x01t\x00").Expect(accepted + "\x90\x03\x00\x01\x00")
	s.Peer().Send("t", strings.Repeat("x", 8<<20))
	stuck.Take(1)
	s.Stop()
	stranger.ExpectEnd()
	idle.ExpectEnd()
	if closes := s.Router.Stats().Closes; closes[route.Shutdown] != 2 {
		t.Errorf("closes by reason: %v", closes)
	}
}

func TestTLSCarriesShortAndLongFrames(t *testing.T) {
	certificates := certstest.New(t, "127.0.0.1")
	s := streamtest.Start(t, stream.Config{Front: mqttFront}, route.Config{}, func(l net.Listener) net.Listener {
		return stream.TLSListener(l, &tls.Config{Certificates: []tls.Certificate{certificates.Pair}})
	})
	c := s.Dial()
	c.Conn = tls.Client(c.Conn, &tls.Config{RootCAs: certificates.Roots, ServerName: "127.0.0.1"})
	long := "\x30\x80\x80\x40\x00\x01t" + strings.Repeat("x", 1<<20-3)
	c.Send(connect + "\x82\x06\x00\x01\x00\x01t\x00" + long).Expect(accepted + "\x90\x03\x00\x01\x00" + long)
	c.Send(ping + "\xe0\x00").Expect(pong).ExpectEnd()

	s.Dial().Send(connect).ExpectEnd()
	s.Logged("TLS handshake")
}
