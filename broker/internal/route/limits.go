package route

import (
	"cmp"
	"errors"
	"fmt"
	"time"
)

const (
	// longestTopic is what fits in one native packet, as every name must.
	longestTopic = 1024
	// MaxProperties bounds the bytes of a message's properties, which must fit in a NATS header.
	MaxProperties = 16 << 10
)

// Limits bounds what a router holds. A zero field takes its default.
type Limits struct {
	Message       int           // bytes in a payload and its properties
	Topic         int           // bytes in a topic name or filter
	Levels        int           // levels in a topic name or filter
	Queue         int           // bytes queued for a connected subscriber
	Backlog       int64         // bytes owed to a persistent session
	Absence       time.Duration // how long a persistent session may stay away
	Sessions      int           // connected and absent ones together
	Subscriptions int           // of one session
	Memory        int64         // bytes in all queues and half-assembled messages
	Retained      int64         // bytes in all retained messages
	Names         int64         // bytes in all sessions' topics, filters and wills
	Stall         time.Duration // how long a subscriber may hold others back with no progress
}

// DefaultLimits returns the limits that apply unless they are set.
func DefaultLimits() Limits {
	return Limits{
		Message:       8 << 20,
		Topic:         longestTopic,
		Levels:        64,
		Queue:         16 << 20,
		Backlog:       256 << 20,
		Absence:       7 * 24 * time.Hour,
		Sessions:      100_000,
		Subscriptions: 10_000,
		Memory:        512 << 20,
		Retained:      256 << 20,
		Names:         128 << 20,
		Stall:         2 * time.Second,
	}
}

// Complete fills in the defaults, and names the fields that are out of range.
func (l Limits) Complete() (Limits, error) {
	d := DefaultLimits()
	err := errors.Join(
		fill("Message", &l.Message, d.Message),
		fill("Topic", &l.Topic, d.Topic),
		fill("Levels", &l.Levels, d.Levels),
		fill("Queue", &l.Queue, d.Queue),
		fill("Backlog", &l.Backlog, d.Backlog),
		fill("Absence", &l.Absence, d.Absence),
		fill("Sessions", &l.Sessions, d.Sessions),
		fill("Subscriptions", &l.Subscriptions, d.Subscriptions),
		fill("Memory", &l.Memory, d.Memory),
		fill("Retained", &l.Retained, d.Retained),
		fill("Names", &l.Names, d.Names),
		fill("Stall", &l.Stall, d.Stall),
	)
	if err == nil && l.Topic > longestTopic {
		err = fmt.Errorf("Config.Limits.Topic is %d bytes, but only %d fit in a packet", l.Topic, longestTopic)
	}
	return l, err
}

func fill[T ~int | ~int64](name string, limit *T, fallback T) error {
	if *limit < 0 {
		return fmt.Errorf("Config.Limits.%s is negative", name)
	}
	*limit = cmp.Or(*limit, fallback)
	return nil
}
