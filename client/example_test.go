package client_test

import (
	"context"
	"fmt"
	"log"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
)

func Example() {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	b, err := broker.Listen(broker.Config{Listen: "127.0.0.1:0"})
	if err != nil {
		log.Fatal(err)
	}
	go func() { _ = b.Run(ctx) }()

	c, err := client.Dial(ctx, client.Config{Broker: b.Addrs().Native})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()
	if err := c.Subscribe(ctx, "temperature/+"); err != nil {
		log.Fatal(err)
	}
	// Publish returns once the broker has accepted the message.
	if err := c.Publish(ctx, "temperature/kitchen", []byte("21.4")); err != nil {
		log.Fatal(err)
	}
	err = c.Receive(ctx, func(m client.Message) error {
		fmt.Println(m.Topic, string(m.Payload))
		return c.Close()
	})
	fmt.Println(err)
	// Output:
	// temperature/kitchen 21.4
	// the client is closed
}

func ExampleClient_Enqueue() {
	ctx := context.Background()
	c, err := client.New(client.Config{Broker: "pi.local:50001", Window: 64})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()
	for i := range 100_000 {
		if err := c.Enqueue(ctx, "vibration/pump", fmt.Append(nil, i)); err != nil {
			log.Fatal(err)
		}
	}
	if err := c.Flush(ctx); err != nil {
		log.Fatal(err)
	}
}
