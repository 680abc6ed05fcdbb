package actuator

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/role"
	"github.com/pipit-iot/pipit/internal/topic"
)

// repeatInterval is how soon a message is repeated for a device that has not reported,
// as it may have connected only since.
const repeatInterval = time.Second

// A Relay is somebody else's device, such as a smart plug, that listens to a topic
// on the same broker. Nothing reaches it while the broker is away, so it needs a
// timeout of its own to fail safe. Every command is passed on, to re-arm that timeout.
type Relay struct {
	// Topic takes the payloads for on and off, as Tasmota's cmnd/plug/POWER does.
	Topic string
	// Feedback is where the device reports its state, such as stat/plug/POWER. If it
	// is empty, a command counts as carried out once the broker has accepted it.
	Feedback string
}

func (r Relay) check() error {
	switch {
	case r == Relay{}:
		return nil
	case r.Topic == "":
		return fmt.Errorf("the relay that reports on %q has no topic to switch it", r.Feedback)
	case r.Topic == r.Feedback:
		return fmt.Errorf("feedback on %q would be the actuator's own message: use the topic that the device reports on", r.Topic)
	case r.Feedback == "":
		return topic.CheckName(r.Topic)
	}
	return cmp.Or(topic.CheckName(r.Topic), topic.CheckName(r.Feedback))
}

// A relay has a session of its own, for two reasons. Its will switches the device
// off if the actuator dies. And a device cannot tell a late message from a fresh
// one, so an "on" that got stuck must be destroyed together with its session.
type relay struct {
	Relay
	config  client.Config
	on, off string

	conn      *client.Client // nil until it is needed, and after a failure
	listening sync.WaitGroup
	reported  atomic.Value // string: on, off, or empty
	heard     chan struct{}
}

func newRelay(r Relay, c Config, purpose string) *relay {
	config := c.Client
	config.Will = &client.Will{Topic: r.Topic, Payload: []byte(c.Off)}
	config.Persistent, config.OnEvent = false, nil
	// One name for all its sessions makes each replace the last, whose will so comes first.
	config.Name = cmp.Or(config.Name, uuid.NewString()) + "-" + purpose
	return &relay{Relay: r, config: config, on: c.On, off: c.Off, heard: make(chan struct{}, 1)}
}

func (r *relay) set(ctx context.Context, payload string) (err error) {
	if r.conn == nil {
		err = r.connect(ctx)
	}
	for err == nil {
		if err = r.conn.Publish(ctx, r.Topic, []byte(payload)); err != nil {
			break
		}
		if r.Feedback == "" || r.awaitReport(ctx, payload) {
			return nil
		}
		if ctx.Err() != nil {
			r.reported.Store("") // it may yet switch
			return fmt.Errorf("the device did not report it on %s: is it connected?", r.Feedback)
		}
	}
	r.drop((*client.Client).Abort)
	return err
}

// awaitReport gives up when ctx ends or it is time to ask again.
func (r *relay) awaitReport(ctx context.Context, payload string) bool {
	// A repeat that the deadline cuts short would be blamed on the broker.
	var again <-chan time.Time
	if deadline, ok := ctx.Deadline(); !ok || time.Until(deadline) > 2*repeatInterval {
		again = time.After(repeatInterval)
	}
	for r.reported.Load() != payload {
		select {
		case <-r.heard:
		case <-again:
			return false
		case <-ctx.Done():
			return false
		}
	}
	return true
}

func (r *relay) connect(ctx context.Context) (err error) {
	conn, err := client.New(r.config)
	if err != nil {
		return err
	}
	r.conn = conn
	if r.Feedback == "" {
		return nil
	}
	r.reported.Store("")
	r.listening.Go(func() {
		// This ends with the client, and the next Publish says why.
		_ = conn.Receive(context.Background(), func(m client.Message) error {
			if payload := r.parseReport(m.Payload); payload != "" {
				r.reported.Store(payload)
				role.Signal(r.heard)
			}
			return nil
		})
	})
	return conn.Subscribe(ctx, r.Feedback)
}

// parseReport returns the payload for on or off, whichever a device's report shows, or "".
func (r *relay) parseReport(report []byte) string {
	word := strings.TrimSpace(string(report))
	// These are the names that Zigbee2MQTT, Tasmota and Shelly use.
	var object map[string]json.RawMessage
	if json.Unmarshal(report, &object) == nil {
		word = strings.Trim(cmp.Or(string(object["state"]), string(object["POWER"]), string(object["output"])), `"`)
	}
	switch word = strings.ToLower(word); word {
	case strings.ToLower(r.on):
		return r.on
	case strings.ToLower(r.off):
		return r.off
	}
	return map[string]string{"on": r.on, "true": r.on, "1": r.on, "off": r.off, "false": r.off, "0": r.off}[word]
}

func (r *relay) close() { r.drop(func(conn *client.Client) { conn.Close() }) }

func (r *relay) drop(end func(*client.Client)) {
	if r.conn != nil {
		end(r.conn)
		r.listening.Wait()
		r.conn = nil
	}
}
