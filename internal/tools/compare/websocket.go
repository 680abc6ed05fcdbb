package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"net"

	"github.com/gobwas/ws"

	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
)

// webSocket gives each MQTT packet a frame of its own, as a browser's client does.
// One frame for a whole batch would spare the broker most of what is to be measured.
type webSocket struct {
	net.Conn
	in     *bufio.Reader
	unread int64 // of the frame that is arriving
	out    bytes.Buffer
	header [ws.MaxHeaderSize]byte // the writer's
}

func dialWebSocket(ctx context.Context, address string) (net.Conn, error) {
	// The broker says nothing before CONNECT, so the dialer has read no frame.
	conn, _, _, err := ws.Dialer{Protocols: []string{"mqtt"}}.Dial(ctx, "ws://"+address)
	if err != nil {
		return nil, err
	}
	return &webSocket{Conn: conn, in: bufio.NewReader(conn)}, nil
}

// Write takes whole packets.
func (w *webSocket) Write(packets []byte) (int, error) {
	w.out.Reset()
	mask := ws.NewMask()
	for rest := packets; len(rest) > 0; {
		h, err := mqttpacket.V311.ParseServerHeader(rest) // for the length alone, which is alike in every version
		if err != nil || h.Size == 0 || h.Size > len(rest) {
			return 0, cmp.Or(err, io.ErrUnexpectedEOF)
		}
		_ = ws.WriteHeaderBuffer(&w.out, ws.Header{Fin: true, OpCode: ws.OpBinary, Masked: true, Mask: mask, Length: int64(h.Size)}, w.header[:]) // memory does not fail
		w.out.Write(rest[:h.Size])
		ws.Cipher(w.out.Bytes()[w.out.Len()-h.Size:], mask, 0)
		rest = rest[h.Size:]
	}
	if _, err := w.Conn.Write(w.out.Bytes()); err != nil {
		return 0, err
	}
	return len(packets), nil
}

func (w *webSocket) Read(into []byte) (int, error) {
	for w.unread == 0 {
		h, err := ws.ReadHeader(w.in)
		if err != nil || h.OpCode != ws.OpBinary {
			return 0, cmp.Or(err, errors.New("the broker closed the WebSocket"))
		}
		w.unread = h.Length
	}
	n, err := w.in.Read(into[:min(int64(len(into)), w.unread)])
	w.unread -= int64(n)
	return n, err
}
