package bridge

import (
	"encoding/json"
	"math/rand/v2"
	"time"
)

const (
	// tick is how often a marker is sent, and so how much too young a message can look.
	tick = time.Second
	// While nothing is acknowledged, markers take up the broker's queue. They are then
	// spaced by this share of that time, which makes about 100 in an hour, and 150 in a day.
	stallShare = 16
	// unknownAge is given to what cannot be dated. It is older than any reading that a room still uses.
	unknownAge = 24 * time.Hour
)

// clock dates the messages of an MQTT broker, which says nothing of their age.
//
// The bridge publishes markers to itself. They wait in the same queue as the messages, so
// what comes after a marker was published after it, however long both have waited. The
// last marker is retained, and tells the next connection when its backlog began.
type clock struct {
	run   uint64
	epoch time.Time

	floor      time.Time // nothing that is still to come was published before this
	heard      time.Time // nor left the broker before this
	sentAt     time.Time // of the last marker
	progressAt time.Time
}

// marker is the payload of one.
type marker struct {
	Run  uint64        `json:"run"`
	Sent time.Duration `json:"sent"` // since the run began
	// Written is by the wall clock, and Backlog is then the age of the oldest unacknowledged message.
	Written time.Time     `json:"written"`
	Backlog time.Duration `json:"backlog"`
	// Filters identifies those whose retained messages have all been copied.
	Filters uint32 `json:"filters"`
}

func newClock(now time.Time) *clock {
	return &clock{run: rand.Uint64() >> 11, epoch: now, floor: now.Add(-unknownAge)}
}

// parseMarker returns the zero marker for anything else.
func parseMarker(payload []byte) (m marker) {
	if json.Unmarshal(payload, &m) != nil || m.Backlog < 0 {
		return marker{}
	}
	return m
}

// connect begins a connection that was asked for at start. last is the retained marker, if there is one.
func (c *clock) connect(start time.Time, sessionPresent bool, last marker) {
	c.heard, c.progressAt, c.sentAt = start, start, time.Time{}
	switch since := start.Sub(last.Written); {
	case !sessionPresent:
		c.floor = start
	case last.Written.IsZero(): // what this run knows still holds
	case since < 0: // the wall clock is behind, as on a board with no battery
		c.floor = start.Add(-unknownAge)
	default:
		c.floor = start.Add(-since).Add(-last.Backlog - tick)
	}
}

// due reports that it is time for a marker.
func (c *clock) due(now time.Time) bool {
	return now.Sub(c.sentAt) >= max(tick, now.Sub(c.progressAt)/stallShare)
}

// mark returns a marker. oldest is when the oldest unacknowledged message was made.
func (c *clock) mark(now, oldest time.Time, filters uint32) []byte {
	c.sentAt = now
	payload, _ := json.Marshal(marker{c.run, now.Sub(c.epoch), now.UTC(), now.Sub(oldest), filters}) // numbers and a time cannot fail
	return payload
}

// returned takes a marker that has come through the queue. One of an earlier run counts for nothing.
func (c *clock) returned(now time.Time, payload []byte) {
	if m := parseMarker(payload); m.Run == c.run {
		c.floor = earlier(c.epoch.Add(m.Sent), now)
	}
}

// made dates a message that arrives now.
func (c *clock) made(now time.Time) time.Time { return earlier(c.floor.Add(tick), now) }

// left is when a message that arrives now left the broker, which is when its expiry was worked out.
func (c *clock) left(now time.Time) time.Time { return earlier(c.heard.Add(tick), now) }

func earlier(a, b time.Time) time.Time {
	if a.Before(b) {
		return a
	}
	return b
}
