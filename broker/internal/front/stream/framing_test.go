package stream_test

import (
	"io"
	"strings"
	"testing"
	"time"

	"github.com/gobwas/ws"

	"github.com/pipit-iot/pipit/broker/internal/front/stream"
	"github.com/pipit-iot/pipit/broker/internal/front/stream/streamtest"
	"github.com/pipit-iot/pipit/broker/internal/front/stream/websocket"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

// The key and its answer are the example in RFC 6455.
const (
	upgrade = "GET /any HTTP/1.1\r\nHost: evil.example\r\nUpgrade: websocket\r\nConnection: keep-alive, Upgrade\r\n" +
		"Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\nSec-WebSocket-Version: 13\r\n"
	offer    = "Sec-WebSocket-Protocol: chat, mqtt\r\n"
	upgraded = "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n" +
		"Sec-WebSocket-Accept: s3pPLMBiTxaQ9kYGzzhZRbK+xOo=\r\nSec-WebSocket-Protocol: mqtt\r\n\r\n"
)

func startWeb(t *testing.T, config stream.Config) *streamtest.Server {
	return startWebWith(t, config, route.Limits{})
}

func startWebWith(t *testing.T, config stream.Config, limits route.Limits) *streamtest.Server {
	config.Front = mqttFront
	config.WebSocket = &websocket.Config{Subprotocols: []string{"mqtt"}, Origins: []string{"https://Home.example:443/"}, OriginsSetting: "--origin"}
	return streamtest.Start(t, config, route.Config{Limits: limits})
}

func binary(payload string) string { return streamtest.Frame(ws.OpBinary, true, payload) }

func connectWeb(s *streamtest.Server) *streamtest.Client {
	return s.Dial().Send(upgrade + offer + "\r\n").Expect(upgraded).Send(binary(connect)).Expect("\x82\x04" + accepted)
}

func closeFrame(status ws.StatusCode, reason string) string {
	return string(ws.MustCompileFrame(ws.NewCloseFrame(ws.NewCloseFrameBody(status, reason))))
}

func TestWebSocketRequestsThatAreRefused(t *testing.T) {
	for name, tt := range map[string]struct{ request, status, logged string }{
		"its own host":   {upgrade + offer + "origin: http://evil.example\r\n\r\n", "403", "add --origin http://evil.example"},
		"another scheme": {upgrade + offer + "Origin: http://home.example\r\n\r\n", "403", "add --origin http://home.example"},
		"two origins":    {upgrade + offer + "Origin: http://a\r\nOrigin: https://home.example\r\n\r\n", "403", "add --origin http://a"},
		"a sandbox":      {upgrade + offer + "Origin: null\r\n\r\n", "403", "any web site can"},
		"an empty one":   {upgrade + offer + "Origin:\r\n\r\n", "403", "cannot be allowed"},
		"no subprotocol": {upgrade + "\r\n", "400", "want the subprotocol mqtt"},
		"a plain GET":    {"GET / HTTP/1.1\r\nHost: a\r\n\r\n", "400", "asks for no WebSocket"},
		"an old proxy":   {"GET / HTTP/1.0\r\nHost: a\r\n\r\n", "505", "a proxy must use HTTP/1.1"},
		"plain MQTT":     {connect, "", "this port is for WebSocket"},
		"endless":        {upgrade + "Cookie: " + strings.Repeat("x", 33<<10), "", "over the limit of 32768 bytes"},
	} {
		t.Run(name, func(t *testing.T) {
			counted := make(chan route.Reason, 1)
			s := startWeb(t, stream.Config{OnRefusal: func(why route.Reason) { counted <- why }})
			c := s.Dial().Send(tt.request)
			if tt.status != "" {
				c.Expect("HTTP/1.1 " + tt.status)
			}
			s.Logged(tt.logged)
			if why := <-counted; (why == route.Denied) != (tt.status == "403") {
				t.Errorf("counted as %v", why)
			}
			_, _ = io.Copy(io.Discard, c)
		})
	}
}

func TestWebSocketOnAPlainPortIsNamed(t *testing.T) {
	s := streamtest.Start(t, stream.Config{Front: mqttFront}, route.Config{})
	s.Dial().Send(upgrade + offer + "\r\n").ExpectEnd()
	s.Logged("this port is not for WebSocket")
}

func TestWebSocketFramesAndPacketsNeedNotAlign(t *testing.T) {
	s := startWeb(t, stream.Config{})
	c := s.Dial().Send(upgrade + offer + "Origin: https://home.example\r\n\r\n").Expect(upgraded)
	c.Send(streamtest.Frame(ws.OpBinary, false, connect[:3]) + streamtest.Frame(ws.OpPing, true, "hi")).Expect("\x8a\x02hi")
	c.Send(streamtest.Frame(ws.OpContinuation, true, connect[3:]+ping[:1])).Expect("\x82\x04" + accepted)
	c.Send(binary("") + binary(ping[1:]+ping)).Expect("\x82\x04" + pong + pong)

	long := "\x30\x80\x80\x40\x00\x01t" + strings.Repeat("x", 1<<20-3)
	c = s.Dial()
	c.Conn = streamtest.WebSocket(t, c.Conn)
	c.Send(connect + "\x82\x06\x00\x01\x00\x01t\x00" + long).Expect(accepted + "\x90\x03\x00\x01\x00" + long)
}

func TestWebSocketEndsWithACloseFrameAfterItsReplies(t *testing.T) {
	s := startWeb(t, stream.Config{})
	for last, want := range map[string]string{
		binary("\xe0\x00"):                                closeFrame(ws.StatusNormalClosure, "goodbye"),
		streamtest.Frame(ws.OpClose, true, ""):            closeFrame(ws.StatusNormalClosure, "dropped"),
		streamtest.Frame(ws.OpText, true, ping):           closeFrame(ws.StatusUnsupportedData, "protocol"),
		streamtest.Frame(ws.OpClose, true, "\x03\xe9bye"): closeFrame(ws.StatusNormalClosure, "dropped"),
		streamtest.Frame(ws.OpClose, true, "\x03"):        closeFrame(ws.StatusProtocolError, "protocol"),
		streamtest.Frame(ws.OpClose, true, "\x03\xed"):    closeFrame(ws.StatusProtocolError, "protocol"),
		"\x82\x02" + ping:                                 closeFrame(ws.StatusProtocolError, "protocol"),
		binary(connect):                                   closeFrame(ws.StatusPolicyViolation, "protocol"),
	} {
		connectWeb(s).Send(binary(ping) + last).Expect("\x82\x02" + pong + want).ExpectEnd()
	}
	s.Logged("it is text")
	s.Logged("must be masked")

	idle, halfway := connectWeb(s), s.Dial().Send(upgrade)
	s.Stop()
	idle.Expect(closeFrame(ws.StatusGoingAway, "shutdown")).ExpectEnd()
	halfway.ExpectEnd()
}

func TestWebSocketUpgradeIsPartOfTheGreeting(t *testing.T) {
	s := startWeb(t, stream.Config{ConnectTimeout: 500 * time.Millisecond})
	member, slow, silent := connectWeb(s), s.Dial().Send(upgrade), s.Dial().Send(upgrade+offer+"\r\n")
	slow.ExpectEnd()
	silent.Expect(upgraded + closeFrame(ws.StatusPolicyViolation, "timeout")).ExpectEnd()
	member.Send(binary(ping)).Expect("\x82\x02" + pong)

	s = startWeb(t, stream.Config{Connections: 1})
	s.Dial().Send(upgrade)
	connectWeb(s)
	s.Logged("a newer connection needed its place")
	s.Dial().ExpectEnd()
}

func TestUnfinishedUpgradesShareTheBudgetOfGreetings(t *testing.T) {
	s := startWebWith(t, stream.Config{}, route.Limits{Memory: 1 << 20})
	long := upgrade + offer + "Cookie: " + strings.Repeat("x", 30_000)
	for range 4 { // each gives back what it was charged
		s.Dial().Send(long + "\r\n\r\n").Expect(upgraded)
	}
	for range 4 {
		_, _ = io.WriteString(s.Dial(), long) // it may be dropped meanwhile
	}
	s.Logged("unfinished greetings have reached their limit")
	connectWeb(s)
}
