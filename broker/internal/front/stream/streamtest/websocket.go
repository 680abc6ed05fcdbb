package streamtest

import (
	"cmp"
	"io"
	"net"
	"net/url"
	"testing"
	"time"

	"github.com/gobwas/ws"
)

// WebSocket upgrades a connection, and returns the stream inside. Each write is one frame.
func WebSocket(t testing.TB, conn net.Conn) net.Conn {
	t.Helper()
	_ = conn.SetDeadline(time.Now().Add(Patience))
	early, _, err := ws.Dialer{Protocols: []string{"mqtt"}}.Upgrade(conn, &url.URL{Scheme: "ws", Host: "localhost", Path: "/mqtt"})
	if err != nil {
		t.Fatal(err)
	}
	if early != nil {
		return &webSocket{Conn: conn, frames: early}
	}
	return &webSocket{Conn: conn, frames: conn}
}

// Frame returns a frame as a client sends it.
func Frame(code ws.OpCode, final bool, payload string) string {
	return string(ws.MustCompileFrame(ws.MaskFrameWith(ws.NewFrame(code, final, []byte(payload)), [4]byte{1, 2, 3, 4})))
}

type webSocket struct {
	net.Conn
	frames io.Reader
	unread int64 // of the frame that is arriving
}

func (w *webSocket) Write(data []byte) (int, error) {
	if _, err := io.WriteString(w.Conn, Frame(ws.OpBinary, true, string(data))); err != nil {
		return 0, err
	}
	return len(data), nil
}

func (w *webSocket) Read(into []byte) (int, error) {
	for w.unread == 0 {
		h, err := ws.ReadHeader(w.frames)
		if err != nil || h.OpCode == ws.OpClose {
			return 0, cmp.Or(err, io.EOF)
		}
		w.unread = h.Length
	}
	n, err := w.frames.Read(into[:min(int64(len(into)), w.unread)])
	w.unread -= int64(n)
	return n, err
}
