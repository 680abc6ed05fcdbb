package broker_test

import (
	"context"
	"fmt"
	"log"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
)

func Example() {
	b, err := broker.Listen(broker.Config{Listen: "127.0.0.1:0", MQTT: "127.0.0.1:0"})
	if err != nil {
		log.Fatal(err)
	}
	ctx, stop := context.WithCancel(context.Background())
	go func() {
		defer stop()
		c, err := client.Dial(ctx, client.Config{Broker: b.Addrs().Native})
		if err != nil {
			log.Fatal(err)
		}
		defer c.Close()
		fmt.Println("published:", c.Publish(ctx, "temperature/kitchen", []byte("21.4")))
	}()
	fmt.Println("stopped:", b.Run(ctx))
	// Output:
	// published: <nil>
	// stopped: <nil>
}

func ExampleBroker_Close() {
	b, err := broker.Listen(broker.Config{Listen: "127.0.0.1:0"})
	if err != nil {
		log.Fatal(err)
	}
	go b.Run(context.Background()) //nolint:errcheck // Close returns the same error

	c, err := client.Dial(context.Background(), client.Config{Broker: b.Addrs().Native})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("left:", c.Close())
	fmt.Println("stopped:", b.Close())
	// Output:
	// left: <nil>
	// stopped: <nil>
}

func ExampleConfig_Check() {
	fmt.Println(broker.Config{MQTT: "1883"}.Check())
	fmt.Println(broker.Config{NATS: broker.NATS{Site: "home"}}.Check())
	// Output:
	// Config.MQTT 1883: write 127.0.0.1:1883 for this machine, or :1883 for every network
	// Config.NATS: there are settings for NATS, but no address: add Config.NATS.URL
}
