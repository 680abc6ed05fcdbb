package bridge

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/ring"
)

const (
	// sendBatch is how many messages are handed to a client in one turn of the lock.
	sendBatch = 256
	forever   = 100 * 365 * 24 * time.Hour
)

// nativeDriver serves a side over Pipit's own protocol, whose client reconnects, resends and skips repeats by itself.
type nativeDriver struct {
	driver
	client  *client.Client
	flights ring.Ring[nativeFlight] // only the loop uses them
	again   []*message              // of flights that have failed, to send again

	// These are under the lock.
	connected, subscribed, halted bool
	withdrawn                     bool // all flights are, and nothing is sent until they have ended
}

type nativeFlight struct {
	*message
	pending client.Pending
}

func (d *nativeDriver) run(ctx context.Context) error {
	will := &client.Will{Topic: d.side.ownTopic("state"), Payload: []byte(offline), Retain: true}
	err := d.dial(ctx, will)
	if errors.Is(err, client.ErrDenied) { // for the login or for the will
		if err = d.dial(ctx, nil); err == nil {
			d.update(func() { d.side.mute = true })
			d.logWithoutWill()
		}
	}
	if err == nil {
		err = d.serve(ctx)
	}
	if ctx.Err() != nil {
		return nil
	}
	return err
}

func (d *nativeDriver) dial(ctx context.Context, will *client.Will) (err error) {
	config := d.native(d.name, d.broker)
	config.Will, config.OnEvent = will, d.onEvent
	d.client, err = client.Dial(ctx, config)
	return err
}

func (d *nativeDriver) onEvent(event client.Event) {
	d.update(func() {
		switch s := d.side; event.Kind {
		case client.Connected:
			s.log.Info("connected", "broker", event.Broker)
			d.connected = true
			s.setUp(d.subscribed)
		case client.Disconnected:
			s.log.Warn("disconnected", "broker", event.Broker, "cause", event.Err)
			d.connected = false
			if s.setUp(false); errors.Is(event.Err, client.ErrTooSlow) {
				s.stayAway()
			}
		case client.MessagesLost:
			s.lose(event.Lost, "the broker dropped them, and its log says why")
		}
	})
}

func (d *nativeDriver) serve(ctx context.Context) error {
	ctx, fail := context.WithCancelCause(ctx)
	var helpers sync.WaitGroup
	helpers.Go(func() { fail(d.receive(ctx)) })
	helpers.Go(func() {
		if err := d.subscribe(ctx); err != nil {
			fail(err)
		}
	})
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for away := false; ctx.Err() == nil; {
		var oldest <-chan struct{}
		if away = d.step(ctx, &helpers, away); d.flights.Len() > 0 {
			oldest = d.flights.At(0).pending.Done()
		}
		select {
		case <-oldest:
		case <-d.wake:
		case <-ticker.C:
			d.work(d.withdrawLate)
		case <-ctx.Done():
		}
	}
	helpers.Wait()
	d.close()
	return context.Cause(ctx)
}

func (d *nativeDriver) subscribe(ctx context.Context) error {
	err := d.client.SubscribeWith(ctx, client.SubscribeOptions{NoLocal: true}, d.side.ownTopic("filters"))
	if err != nil && ctx.Err() == nil {
		d.logWithoutList(err)
	}
	for _, filter := range d.side.subscriptions() {
		for err = client.ErrInboxFull; errors.Is(err, client.ErrInboxFull); {
			err = d.client.SubscribeWith(ctx, client.SubscribeOptions{NoLocal: true, RetainAsPublished: true}, filter)
		}
		if errors.Is(err, client.ErrUnsupported) {
			return fmt.Errorf("%w, or give its mqtt:// address if it speaks MQTT 5", err)
		} else if err != nil {
			return fmt.Errorf("subscribing to %q: %w", filter, err)
		}
	}
	d.update(func() {
		d.subscribed = true
		d.side.setUp(d.connected)
	})
	return nil
}

func (d *nativeDriver) receive(ctx context.Context) (err error) {
	for batch := []client.Message(nil); ; clear(batch) {
		if batch, err = d.client.Take(ctx, batch[:0]); err != nil {
			return err
		}
		now := time.Now()
		d.update(func() {
			for i := range batch {
				in := &batch[i]
				m := &message{payload: in.Payload, properties: in.Properties, made: now.Add(-in.Age), retain: in.Retained || in.PublishedRetained, replayed: in.Retained}
				if in.ExpiresIn != 0 {
					m.expires = now.Add(in.ExpiresIn)
				}
				d.side.unacknowledged.Push(m)
				d.side.receive(in.Topic, m)
			}
		})
	}
}

// step does all that is due. It reports whether the client has been told to stay away.
func (d *nativeDriver) step(ctx context.Context, helpers *sync.WaitGroup, away bool) bool {
	var removed []string
	wasAway, settled := away, false
	d.work(func() {
		s := d.side
		if s.phase == halting && !d.halted {
			d.halted = true
			d.withdraw()
		}
		settled = d.settle()
		d.client.Acknowledge(s.release())
		d.send(ctx)
		removed, s.removed, away = s.removed, nil, s.away()
	})
	if settled {
		signal(d.wakeStop)
	}
	if away {
		d.client.ReconnectIn(forever)
	} else if wasAway {
		d.client.ReconnectIn(0)
	}
	if len(removed) > 0 {
		helpers.Go(func() {
			if d.client.Unsubscribe(ctx, removed...) == nil {
				d.side.log.Info("unsubscribed from the filters of an earlier run", "count", len(removed))
			}
		})
	}
	return away
}

func (d *nativeDriver) send(ctx context.Context) {
	now := time.Now()
	for range sendBatch {
		if d.withdrawn || !d.client.HasRoom() {
			return
		}
		p, ok := d.side.next(now)
		if !ok {
			return
		}
		options := append(make([]client.Option, 0, 4), client.Aged(p.age))
		if p.lasts > 0 {
			options = append(options, client.Expiry(p.age+p.lasts))
		}
		if p.retained {
			options = append(options, client.Retain())
		}
		if p.described != nil {
			options = append(options, client.WithProperties(*p.described))
		}
		switch pending, err := d.client.Send(ctx, p.name, p.payload, options...); {
		case err == nil:
			d.flights.Push(nativeFlight{p.message, pending})
		case ctx.Err() != nil || d.client.Err() != nil || !isVerdict(err):
			d.side.putBack([]*message{p.message})
			return
		default:
			d.side.settle(p.message, err)
		}
	}
	signal(d.wake)
}

// isVerdict reports that an error is about the message, and not about the session or the broker's disk.
func isVerdict(err error) bool {
	return !errors.Is(err, client.ErrUnacknowledged) && !errors.Is(err, client.ErrClosed)
}

// settle takes the outcomes that are there, and reports whether there were any.
func (d *nativeDriver) settle() (settled bool) {
	for d.flights.Len() > 0 && isClosed(d.flights.At(0).pending.Done()) {
		f := d.flights.Pop()
		if err := f.pending.Err(); err == nil || isVerdict(err) && !errors.Is(err, d.client.Err()) {
			d.side.settle(f.message, err)
		} else if d.again = append(d.again, f.message); !d.withdrawn {
			d.withdraw() // or later ones would pass it
		}
		settled = true
	}
	if d.flights.Len() == 0 {
		d.side.putBack(d.again)
		d.again, d.withdrawn = nil, false
	}
	return settled
}

// withdrawLate takes everything back if a message has grown late in the client, which
// would send it to its own topic after any cut.
func (d *nativeDriver) withdrawLate() {
	now := time.Now()
	for i := 0; i < d.flights.Len() && !d.withdrawn; i++ {
		if m := d.flights.At(i).message; !m.late && d.side.isLate(now, m) {
			d.side.log.Info("a message grew older than --max-age on its way, and is taken back", "topic", m.topic)
			d.withdraw()
		}
	}
}

// withdraw takes back all that the broker turns out not to have.
func (d *nativeDriver) withdraw() {
	d.withdrawn = true
	for i := d.flights.Len() - 1; i >= 0; i-- {
		d.flights.At(i).pending.Withdraw()
	}
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// close leaves it to the will to say offline, if the broker has not acknowledged that.
func (d *nativeDriver) close() {
	var saidOffline bool
	d.update(func() {
		d.settle()
		d.client.Acknowledge(d.side.release())
		saidOffline = d.side.phase == halting && d.side.idle()
	})
	if saidOffline {
		_ = d.client.Close() // what it reports as queued is put back below
	} else {
		d.client.Abort()
	}
	d.update(func() { d.settle() })
}
