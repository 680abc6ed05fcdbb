package client_test

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log"
	"time"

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

func ExampleMux() {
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

	var mux client.Mux
	err = errors.Join(
		mux.Handle("door/+", func(m client.Message) error {
			fmt.Println(m.Topic, "is", string(m.Payload))
			return c.Publish(ctx, "light/hall", []byte("on"))
		}),
		mux.Handle("light/#", func(m client.Message) error {
			fmt.Println(m.Topic, "goes", string(m.Payload))
			return c.Close()
		}),
		c.Subscribe(ctx, "door/+", "light/#"),
		c.Publish(ctx, "door/front", []byte("open")),
	)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(c.Receive(ctx, mux.Dispatch))
	// Output:
	// door/front is open
	// light/hall goes on
	// the client is closed
}

func ExampleEventKind_String() {
	onEvent := func(e client.Event) { fmt.Printf("%s: %v\n", e.Broker, e.Kind) }
	onEvent(client.Event{Kind: client.MessagesLost, Broker: "pi.local:50001"})
	// Output: pi.local:50001: messages lost
}

// The broker is reached by its address, and its certificate holds a name.
func ExampleConfig_tls() {
	config := client.Config{Broker: "pipits://127.0.0.1", TLS: &tls.Config{ServerName: "broker.example"}}
	fmt.Println(config.Check())
	// Output: <nil>
}

func ExampleConfig_fieldNames() {
	config := client.Config{Broker: "192.0.2.1", User: "ann", Password: "secret"}
	fmt.Println(config.Check())
	config.FieldNames = map[string]string{"AllowCleartextPassword": "-insecure"}
	fmt.Println(config.Check())
	// Output:
	// the password would cross the network in the clear to 192.0.2.1: use pipits://, or Config.AllowCleartextPassword
	// the password would cross the network in the clear to 192.0.2.1: use pipits://, or -insecure
}

// An observer may be as slow as it likes.
func ExampleConfig_lossy() {
	ctx := context.Background()
	c, err := client.Dial(ctx, client.Config{Broker: "pi.local:50001", Lossy: true, OnEvent: func(e client.Event) {
		if e.Kind == client.MessagesLost {
			fmt.Println("missed", e.Lost)
		}
	}})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()
	if err := c.Subscribe(ctx, "#"); err != nil {
		log.Fatal(err)
	}
	log.Print(c.Receive(ctx, func(m client.Message) error {
		_, err := fmt.Printf("%q %q\n", m.Topic, m.Payload)
		return err
	}))
}

// A request says where its answer should go, and is not acted on once it is stale.
func ExampleWithProperties() {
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

	var mux client.Mux
	request := client.Properties{ResponseTopic: "answers/ann", CorrelationData: []byte("7")}
	err = errors.Join(
		mux.Handle("valve/open", func(m client.Message) error {
			if m.Properties == nil || m.Properties.ResponseTopic == "" {
				return nil
			}
			answer := client.Properties{CorrelationData: m.Properties.CorrelationData}
			return c.Publish(ctx, m.Properties.ResponseTopic, []byte("opened"), client.WithProperties(answer))
		}),
		mux.Handle("answers/ann", func(m client.Message) error {
			fmt.Printf("request %s: %s\n", m.Properties.CorrelationData, m.Payload)
			return c.Close()
		}),
		c.Subscribe(ctx, "valve/open", "answers/ann"),
		c.Publish(ctx, "valve/open", nil, client.WithProperties(request), client.Expiry(30*time.Second)),
	)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(c.Receive(ctx, mux.Dispatch))
	// Output:
	// request 7: opened
	// the client is closed
}

// Each job goes to one of the clients in the group. Here there is only one.
func ExampleClient_SubscribeWith() {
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

	workers := client.SubscribeOptions{Group: "workers"}
	if err := errors.Join(c.SubscribeWith(ctx, workers, "jobs/#"), c.Publish(ctx, "jobs/resize", []byte("cat.png"))); err != nil {
		log.Fatal(err)
	}
	_ = c.Receive(ctx, func(m client.Message) error {
		fmt.Println(m.Topic, string(m.Payload))
		fmt.Println("leaving", workers.Filter("jobs/#"), c.Unsubscribe(ctx, workers.Filter("jobs/#")))
		return c.Close()
	})
	// Output:
	// jobs/resize cat.png
	// leaving $share/workers/jobs/# <nil>
}
