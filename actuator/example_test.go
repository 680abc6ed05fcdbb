package actuator_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/pipit-iot/pipit/actuator"
	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
)

// One command starts the heating. No other follows, so the lease ends it.
func ExampleRun() {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	b, err := broker.Listen(broker.Config{Listen: "127.0.0.1:0"})
	if err != nil {
		log.Fatal(err)
	}
	go b.Run(ctx) //nolint:errcheck // it ends with the example

	address := client.Config{Broker: b.Addrs().Native}
	controller, err := client.Dial(ctx, address)
	if err != nil {
		log.Fatal(err)
	}
	defer controller.Close()

	states := make(chan string, 3)
	config := actuator.Config{
		Client: address, Room: "kitchen", Lease: 100 * time.Millisecond,
		OnState: func(state string) { states <- state },
		OnReady: func() {
			if err := controller.Publish(ctx, "command/kitchen", []byte("raise_temperature")); err != nil {
				log.Print(err)
			}
		},
	}
	running, stopActuator := context.WithCancel(ctx)
	go func() {
		defer stopActuator()
		fmt.Println(<-states, <-states, <-states)
	}()
	if err := actuator.Run(running, config); err != nil {
		log.Fatal(err)
	}
	// Output: idle heating idle
}

// pin stands for a GPIO pin with a heater on it.
type pin struct{ switched chan<- bool }

func (p pin) Switch(_ context.Context, state actuator.State) error {
	if state == actuator.Cooling {
		return errors.New("there is only a heater")
	}
	p.switched <- state == actuator.Heating
	return nil
}

// The pin is low at the start, follows a command, and is low again at the end.
func ExampleDriver() {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	b, err := broker.Listen(broker.Config{Listen: "127.0.0.1:0"})
	if err != nil {
		log.Fatal(err)
	}
	go b.Run(ctx) //nolint:errcheck // it ends with the example

	address := client.Config{Broker: b.Addrs().Native}
	controller, err := client.Dial(ctx, address)
	if err != nil {
		log.Fatal(err)
	}
	defer controller.Close()

	switched := make(chan bool, 3)
	running, stopActuator := context.WithCancel(ctx)
	err = actuator.Run(running, actuator.Config{
		Client: address, Room: "kitchen", Driver: pin{switched},
		OnReady: func() {
			if err := controller.Publish(ctx, "command/kitchen", []byte("raise_temperature")); err != nil {
				log.Print(err)
			}
		},
		OnState: func(state string) {
			if state == "heating" {
				stopActuator()
			}
		},
	})
	fmt.Println(<-switched, <-switched, <-switched, err)
	// Output: false true false <nil>
}
