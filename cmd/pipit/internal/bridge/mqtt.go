package bridge

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"net"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
)

const (
	firstBackoff   = 50 * time.Millisecond
	longestBackoff = 2 * time.Second
	// wakeInterval is how often an idle connection looks for a marker or a ping that is due.
	wakeInterval  = 100 * time.Millisecond
	markerTimeout = time.Second
	// slowestLink, in bytes a second, is what a long message is given time for.
	slowestLink = 2000
)

var errWantsRepeats = errors.New("there is room again for the messages that wait in the broker")

// mqttDriver serves a side over MQTT 5, in one connection after another.
type mqttDriver struct {
	driver
	in *inbound
}

func newMQTTDriver(d driver) *mqttDriver {
	return &mqttDriver{d, newInbound(time.Now(), d.side, d.Buffer)}
}

func (d *mqttDriver) run(ctx context.Context) error {
	var logged string
	for failures := 0; ; failures++ {
		start := time.Now()
		connected, err := d.connectAndServe(ctx)
		if ctx.Err() != nil {
			return nil
		}
		why, refused := errors.AsType[refusal](err)
		if _, final := errors.AsType[finalError](err); final || why.Code == mqttpacket.SessionTakenOver || why.Code == mqttpacket.AdministrativeAction {
			return err
		}
		if errors.Is(err, errWantsRepeats) {
			continue
		}
		if connected || err.Error() != logged && (refused || logged == "") {
			logged = err.Error()
			d.side.log.Warn("disconnected", "broker", d.broker.URL, "cause", err)
		}
		if connected && time.Since(start) > longestBackoff {
			failures = 0
		}
		if connected && why.Code == mqttpacket.QuotaExceeded { // which is how Pipit says too slow
			d.awaitProgress(ctx)
		}
		longest := min(firstBackoff<<min(failures, 10), longestBackoff)
		select {
		case <-time.After(longest/2 + rand.N(longest/2)):
		case <-ctx.Done():
		}
	}
}

func (d *mqttDriver) awaitProgress(ctx context.Context) {
	d.update(func() {
		d.side.stayAway()
		d.in.backlogFull = d.side.bytes > 0
	})
	for away := true; away && ctx.Err() == nil; d.work(func() { away = d.side.away() }) {
		select {
		case <-d.wake:
		case <-ctx.Done():
		}
	}
}

func (d *mqttDriver) connectAndServe(ctx context.Context) (connected bool, err error) {
	last, err := d.lastMarker(ctx, 0)
	if err != nil {
		return false, err
	}
	start := time.Now()
	conn, terms, err := d.connect(ctx)
	if err != nil {
		return false, err
	}
	if terms.SessionPresent && last.Written.IsZero() {
		last, _ = d.lastMarker(ctx, markerTimeout) // without it, the backlog counts as old
	}
	d.side.log.Info("connected", "broker", d.broker.URL)
	if !terms.Retain {
		d.side.log.Warn("the broker retains nothing, so messages reach it without that flag")
	}
	var session *mqttSession
	d.update(func() {
		d.in.connect(start, terms.SessionPresent, last)
		session = newMQTTSession(start, d.driver, d.in, terms)
	})
	err = d.serve(ctx, conn, session)
	d.update(func() { session.end(ctx.Err() == nil && hungUp(err)) })
	return true, err
}

// hungUp reports that the broker ended the connection, and may have done so over a message.
func hungUp(err error) bool {
	if why, refused := errors.AsType[refusal](err); refused {
		return !why.passing() && why.Code != mqttpacket.QuotaExceeded
	}
	timeout, isNet := errors.AsType[net.Error](err)
	return !errors.Is(err, errWantsRepeats) && (!isNet || !timeout.Timeout())
}

func (d *mqttDriver) connect(ctx context.Context) (*mqttConn, mqttpacket.Terms, error) {
	greeting := mqttpacket.Greeting{ClientID: d.Name, SessionExpiry: math.MaxUint32 * time.Second, ReceiveMaximum: receiveMaximum}
	greeting.Will = &mqttpacket.Will{Topic: d.side.ownTopic("state"), Payload: []byte(offline), QoS: 1, Retain: true}
	conn, terms, err := d.dial(ctx, greeting)
	if why, _ := errors.AsType[refusal](err); why.Code == mqttpacket.NotAuthorized || why.Code == mqttpacket.RetainNotSupported {
		greeting.Will = nil
		if conn, terms, err = d.dial(ctx, greeting); err == nil {
			d.update(func() { d.side.mute = true })
			d.logWithoutWill()
		}
	}
	if why, refused := errors.AsType[refusal](err); refused && !why.passing() && why.Code != mqttpacket.QuotaExceeded {
		err = finalError{err}
	}
	return conn, terms, err
}

// lastMarker asks in a session of its own, since in the bridge's the answer would come behind the backlog.
// Nothing says that there is none, and a PINGRESP can pass it. So it waits for one until patience ends.
func (d *mqttDriver) lastMarker(ctx context.Context, patience time.Duration) (last marker, err error) {
	if len(d.side.filters) == 0 {
		return last, nil
	}
	conn, _, err := d.dial(ctx, mqttpacket.Greeting{ClientID: d.Name + "-clock", Clean: true})
	if _, refused := errors.AsType[refusal](err); refused {
		return last, nil // the bridge's own connection tells whether that matters
	} else if err != nil {
		return last, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, conn.abort)()
	_, err = conn.Write(mqttpacket.V5.AppendSubscribe(nil, 1, 0, d.in.markerTopics...))
	for answered := false; err == nil; {
		var h mqttpacket.Header
		var body []byte
		var p mqttpacket.Message
		switch h, body, err = conn.next(d.Buffer); {
		case h.Type == mqttpacket.Suback:
			_, err = conn.Write(mqttpacket.AppendPingreq(nil))
		case h.Type == mqttpacket.Publish && p.ParseDelivery(h, body) == nil:
			if m := parseMarker(p.Payload); m.Written.After(last.Written) {
				last = m
			}
		case h.Type == mqttpacket.Pingresp:
			answered, conn.timeout = true, patience
		}
		if answered && (patience == 0 || !last.Written.IsZero()) {
			_, _ = conn.Write(mqttpacket.AppendGoodbye(nil)) // only for the broker's log
			return last, nil
		}
	}
	return last, err
}

// serve returns why the connection ended, once it is closed.
func (d *mqttDriver) serve(stop context.Context, conn *mqttConn, session *mqttSession) error {
	conn.grace = func() (grace time.Duration) {
		d.mu.Lock()
		defer d.mu.Unlock()
		if session.flights.Len() > 0 {
			grace = time.Duration(session.flights.At(0).size) * time.Second / slowestLink
		}
		return grace
	}
	reading, failed := context.WithCancelCause(context.Background())
	var reader sync.WaitGroup
	reader.Go(func() {
		failed(d.read(conn, session))
		conn.abort() // which ends a write that waits
	})
	defer reader.Wait()
	defer conn.abort()
	defer context.AfterFunc(stop, func() { _ = conn.SetWriteDeadline(time.Now().Add(goodbyeTimeout)) })()

	ticker := time.NewTicker(min(wakeInterval, session.keepAlive/4+time.Millisecond))
	defer ticker.Stop()
	for out := []byte(nil); ; {
		var leaving, goodbye bool
		d.work(func() {
			out = session.fill(time.Now(), out[:0])
			leaving = stop.Err() != nil || d.in.wantsRepeats() && d.side.inFlight == 0
			goodbye = stop.Err() == nil || d.side.idle() // or else the will must say offline
		})
		if leaving && goodbye {
			out = mqttpacket.AppendGoodbye(out)
		}
		if len(out) > 0 {
			if _, err := conn.Write(out); err != nil {
				<-reading.Done() // the reader may find the broker's reason
				return context.Cause(reading)
			}
		}
		if leaving {
			conn.finish(reading.Done())
			return errWantsRepeats
		}
		if len(out) >= writeBatch {
			signal(d.wake)
		}
		if cap(out) > 4*writeBatch {
			out = nil
		}
		select {
		case <-d.wake:
		case <-ticker.C:
		case <-stop.Done():
		case <-reading.Done():
			return context.Cause(reading)
		}
	}
}

// read never waits for the other side, or this one's acknowledgements would wait too.
func (d *mqttDriver) read(conn *mqttConn, session *mqttSession) error {
	for {
		h, body, err := conn.next(d.Buffer)
		if err != nil {
			return err
		}
		d.update(func() {
			// What came together goes on together, and so shares packets.
			now := time.Now()
			for err = session.handle(now, h, body); err == nil && conn.hasNext(); {
				if h, body, err = conn.next(d.Buffer); err == nil {
					err = session.handle(now, h, body)
				}
			}
		})
		if err != nil {
			return err
		}
	}
}
