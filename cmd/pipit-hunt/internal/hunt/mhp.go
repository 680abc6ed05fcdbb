package hunt

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/pipit-iot/pipit/internal/codec/mhp"
	"github.com/pipit-iot/pipit/internal/role"
)

// ackTimeout is how long an ACK is waited for. Some brokers omit them.
const ackTimeout = 2 * time.Second

type mhpConn struct {
	name   string
	socket net.Conn
	end    context.CancelFunc

	acks      chan struct{}
	omitsAcks bool
	ended     chan struct{}
}

func dialMHP(ctx context.Context, b Broker, who identity, box *inbox) (conn, error) {
	socket, err := dialTCP(ctx, b.Broker, "--mhp")
	if err != nil {
		return nil, err
	}
	lifetime, end := context.WithCancel(context.Background())
	c := &mhpConn{name: who.name, socket: socket, end: end, acks: make(chan struct{}, 1), ended: make(chan struct{})}
	go func() {
		defer close(c.ended)
		err := c.receive(lifetime, box)
		socket.Close()
		box.lose(lifetime, who, b.Broker, err)
	}()
	return c, nil
}

func (c *mhpConn) receive(lifetime context.Context, box *inbox) error {
	for frames := mhp.NewReader(c.socket); ; {
		frame, err := frames.Read()
		if err == nil && frame.Type == mhp.Subscribe {
			err = fmt.Errorf("%w: only a client may send SUBSCRIBE", mhp.ErrMalformed)
		}
		switch {
		case errors.Is(err, mhp.ErrMalformed):
			_ = c.write(mhp.AppendError(nil, err.Error())) // it hangs up either way
			return err
		case err != nil:
			return err
		case frame.Type == mhp.Publish:
			box.deliver(lifetime, frame.Topic, []byte(frame.Message), false)
			_ = c.write(mhp.AppendOK(nil)) // a failure shows in a read, after the frames still to come
		case !frame.OK:
			return fmt.Errorf("it answered ERROR %q", frame.Reason)
		default:
			role.Signal(c.acks)
		}
	}
}

func (c *mhpConn) write(frame []byte) error {
	if err := c.socket.SetWriteDeadline(time.Now().Add(answerTimeout)); err != nil {
		return err
	}
	_, err := c.socket.Write(frame)
	return err
}

func (c *mhpConn) subscribe(ctx context.Context, topic string) error {
	frame, err := mhp.AppendSubscribe(nil, c.name, topic)
	if err != nil {
		return err
	}
	return c.request(ctx, frame)
}

func (c *mhpConn) publish(ctx context.Context, m message) error {
	frame, err := mhp.AppendPublish(nil, m.topic, []byte(m.payload))
	if err != nil {
		return err
	}
	return c.request(ctx, frame)
}

// request leaves a connection that ends meanwhile to the inbox, which may hold a victory first.
func (c *mhpConn) request(ctx context.Context, frame []byte) error {
	if err := c.write(frame); errors.Is(err, net.ErrClosed) {
		return nil
	} else if err != nil || c.omitsAcks {
		return err
	}
	select {
	case <-c.acks:
	case <-c.ended:
	case <-time.After(ackTimeout):
		c.omitsAcks = true
	case <-ctx.Done():
		return ctx.Err()
	}
	return nil
}

func (c *mhpConn) close() {
	c.end()
	c.socket.Close()
	<-c.ended
}

func (c *mhpConn) crash(context.Context) { c.close() } // MHP has no goodbye
