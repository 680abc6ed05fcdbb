package websocket

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"

	"github.com/gobwas/ws"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

// MaxOverhead is the most that Encode adds to a payload.
const MaxOverhead = 2*ws.MaxHeaderSize + ws.MaxControlFramePayloadSize

// Framer carries a byte stream in binary frames, whose bounds mean nothing. It is
// passive and keeps no data frame, so a frame's length needs no limit of its own,
// and all that one read brought is handled together.
type Framer struct {
	head     [ws.MaxHeaderSize]byte // a header that is still arriving
	headSize int
	reader   bytes.Reader // kept here, like scratch, so that a frame allocates nothing
	scratch  [ws.MaxHeaderSize]byte

	frame      ws.Header // Length is what is left of it
	maskAt     int
	inFrame    bool
	fragmented bool
	control    []byte // a control frame's payload so far

	pong    []byte // answers the latest ping alone (5.5.3)
	pongDue bool
	status  ws.StatusCode // to close with, if the client's frames decide that
}

// Decode takes the next bytes from the client, and moves their payload to the front
// of data. The error, which comes after that payload, is io.EOF for a close frame
// and otherwise a *route.Refusal.
func (f *Framer) Decode(data []byte) (payload []byte, err error) {
	for payload = data[:0]; len(data) > 0 && err == nil; {
		if !f.inFrame {
			if data, err = f.readHeader(data); !f.inFrame {
				break
			}
		}
		part := data[:min(int64(len(data)), f.frame.Length)]
		ws.Cipher(part, f.frame.Mask, f.maskAt)
		data, f.maskAt = data[len(part):], (f.maskAt+len(part))%len(f.frame.Mask)
		if f.frame.OpCode.IsControl() {
			f.control = append(f.control, part...)
		} else {
			payload = append(payload, part...)
		}
		if f.frame.Length -= int64(len(part)); f.frame.Length == 0 {
			err = f.endFrame()
		}
	}
	return payload, err
}

func (f *Framer) readHeader(data []byte) (rest []byte, err error) {
	added := copy(f.head[f.headSize:], data)
	f.reader.Reset(f.head[:f.headSize+added])
	f.frame, err = ws.ReadHeaderBuffer(&f.reader, f.scratch[:])
	if err == nil {
		err = ws.CheckHeader(f.frame, f.state())
	}
	switch {
	case err == nil && f.frame.OpCode == ws.OpText: // [MQTT-6.0.0-1]
		return nil, f.fail(ws.StatusUnsupportedData, errors.New("it is text, and only binary ones are taken"))
	case err == nil:
		f.inFrame, f.headSize, f.maskAt = true, 0, 0
		return data[added-f.reader.Len():], nil
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		f.headSize += added
		return nil, nil
	}
	return nil, f.fail(ws.StatusProtocolError, err)
}

func (f *Framer) state() ws.State {
	if f.fragmented {
		return ws.StateServerSide | ws.StateFragmented
	}
	return ws.StateServerSide
}

func (f *Framer) endFrame() error {
	control := f.control
	f.inFrame, f.control = false, nil
	switch f.frame.OpCode {
	case ws.OpClose:
		if err := checkClose(control); err != nil {
			return f.fail(ws.StatusProtocolError, err)
		}
		f.status = ws.StatusNormalClosure
		return io.EOF
	case ws.OpPing:
		f.pong, f.pongDue = control, true
	case ws.OpBinary, ws.OpContinuation:
		f.fragmented = !f.frame.Fin
	}
	return nil
}

// checkClose takes a close frame's body, which is empty or a status and a reason (5.5.1).
func checkClose(body []byte) error {
	switch len(body) {
	case 0:
		return nil
	case 1:
		return errors.New("it closes with half a status")
	}
	status, reason := ws.ParseCloseFrameData(body)
	if err := ws.CheckCloseFrameData(status, reason); err != nil {
		return fmt.Errorf("it closes with status %d: %w", status, err)
	}
	return nil
}

func (f *Framer) fail(status ws.StatusCode, err error) error {
	f.status = status
	return route.Refuse(route.Protocol, "it sent a bad WebSocket frame: %v", err)
}

// Owes reports that Encode has something to write even with no payload.
func (f *Framer) Owes() bool { return f.pongDue }

// Encode writes a pong if one is due, and a frame with the payload if there is any.
// Out is memory, and cannot fail.
func (f *Framer) Encode(out io.Writer, payload []byte) {
	if f.pongDue {
		f.write(out, ws.OpPong, f.pong)
		f.pong, f.pongDue = nil, false
	}
	if len(payload) > 0 {
		f.write(out, ws.OpBinary, payload)
	}
}

func (f *Framer) write(out io.Writer, code ws.OpCode, payload []byte) {
	_ = ws.WriteHeaderBuffer(out, ws.Header{Fin: true, OpCode: code, Length: int64(len(payload))}, f.scratch[:])
	_, _ = out.Write(payload)
}

// CloseFrame returns the last frame. It names the reason, which a page can show
// even where the protocol inside has no way to say it.
func (f *Framer) CloseFrame(why route.Reason) []byte {
	status := ws.StatusPolicyViolation
	switch why {
	case route.Goodbye:
		status = ws.StatusNormalClosure
	case route.Shutdown:
		status = ws.StatusGoingAway
	}
	var frame bytes.Buffer
	f.write(&frame, ws.OpClose, ws.NewCloseFrameBody(cmp.Or(f.status, status), why.String()))
	return frame.Bytes()
}
