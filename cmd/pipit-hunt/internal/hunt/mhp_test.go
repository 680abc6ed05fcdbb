package hunt

import (
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/internal/codec/mhp"
	"github.com/pipit-iot/pipit/internal/testkit/roletest"
)

// A scriptedBroker is the far end of one player's MHP connection.
type scriptedBroker struct {
	t      *testing.T
	socket net.Conn
	frames *mhp.Reader
	player *roletest.Task
	screen *roletest.Output
}

func newScriptedBroker(t *testing.T) *scriptedBroker {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	b := &scriptedBroker{t: t, screen: roletest.NewOutput()}
	in, keys := io.Pipe()
	b.player = roletest.Go(t, func(ctx context.Context) error {
		defer keys.Close()
		address := Broker{Broker: "mhp://" + listener.Addr().String(), Name: "tim"}
		return Player{Broker: address, Grid: 4, Silence: time.Millisecond, In: in, Out: b.screen}.Run(ctx)
	})
	if b.socket, err = listener.Accept(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { b.socket.Close() })
	b.frames = mhp.NewReader(b.socket)
	b.expect(mhp.Frame{Type: mhp.Subscribe, Client: "tim", Topic: victoryTopic})
	return b
}

func (b *scriptedBroker) expect(want mhp.Frame) {
	b.t.Helper()
	if got, err := b.frames.Read(); err != nil || got != want {
		b.t.Fatalf("got %+v, %v; want %+v", got, err, want)
	}
}

func (b *scriptedBroker) send(bytes string) {
	b.t.Helper()
	if _, err := io.WriteString(b.socket, bytes); err != nil {
		b.t.Fatal(err)
	}
}

func TestABrokerThatOmitsAcksAndHangsUp(t *testing.T) {
	b := newScriptedBroker(t)
	b.expect(mhp.Frame{Type: mhp.Subscribe, Client: "tim", Topic: positionTopic})
	b.send("\x01\x01\x0e\x08position\x04B4:3")
	b.expect(mhp.Frame{Type: mhp.Ack, OK: true})
	b.screen.Through(t, prompt)
	b.send("\x01\x01\x11\x07victory\x08victory!")
	b.socket.Close()
	if err := b.player.Wait(); err != nil {
		t.Error(err)
	}
	b.screen.Through(t, won)
}

func TestAMalformedFrameGetsAnErrorAndTheConnectionCloses(t *testing.T) {
	b := newScriptedBroker(t)
	b.send("\x02\x01\x00")
	if frame, err := b.frames.Read(); err != nil || frame.Type != mhp.Ack || frame.OK {
		t.Errorf("got %+v, %v", frame, err)
	}
	if _, err := b.frames.Read(); !errors.Is(err, io.EOF) {
		t.Errorf("got %v", err)
	}
	if err := b.player.Wait(); !errors.Is(err, mhp.ErrMalformed) {
		t.Errorf("got %v", err)
	}
}

func TestTheBrokersReasonIsShown(t *testing.T) {
	b := newScriptedBroker(t)
	b.send(string(mhp.AppendError(nil, "name taken")))
	if err := b.player.Wait(); err == nil || !strings.Contains(err.Error(), "name taken") {
		t.Errorf("got %v", err)
	}
}
