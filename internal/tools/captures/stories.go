package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/transport/simnet"
	"github.com/pipit-iot/pipit/wire"
)

const room = "temperature/room1"

func lossAndResend(ctx context.Context, s *stage) {
	sensor := s.dial(ctx, "sensor")
	s.publish(ctx, sensor, room, "21.4")
	s.dropNext(simnet.Up, wire.TypeData)
	s.publish(ctx, sensor, room, "21.5")
	s.dropNext(simnet.Down, wire.TypeAck)
	s.publish(ctx, sensor, room, "21.6")
	s.do(func() error { return sensor.Close() })
}

func fragments(ctx context.Context, s *stage) {
	log := bytes.Repeat([]byte("21.4,"), 600)
	reader := s.dial(ctx, "reader")
	s.do(func() error { return reader.Subscribe(ctx, "log/#") })
	logger := s.dial(ctx, "logger")
	s.publish(ctx, logger, "log/room1", string(log))
	s.do(func() error {
		whole := errors.New("the message arrived whole")
		err := reader.Receive(ctx, func(m client.Message) error {
			if !bytes.Equal(m.Payload, log) {
				return fmt.Errorf("%d bytes were sent, and another %d arrived", len(log), len(m.Payload))
			}
			return whole
		})
		if errors.Is(err, whole) {
			return nil
		}
		return err
	})
	s.rest() // for the last ACK
}

func restart(ctx context.Context, s *stage) {
	sensor := s.dial(ctx, "sensor")
	s.publish(ctx, sensor, room, "21.4")
	s.killBroker()
	s.do(func() error { return s.startBroker(ctx) })
	s.publish(ctx, sensor, room, "21.5")
}

func move(ctx context.Context, s *stage) {
	sensor := s.dial(ctx, "sensor")
	s.publish(ctx, sensor, room, "21.4")
	s.do(s.relay.Rebind)
	s.publish(ctx, sensor, room, "21.5")
}
