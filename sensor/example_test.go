package sensor_test

import (
	"context"
	"fmt"
	"log"
	"strings"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/sensor"
)

func ExampleCSV() {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	b, err := broker.Listen(broker.Config{Listen: "127.0.0.1:0"})
	if err != nil {
		log.Fatal(err)
	}
	go b.Run(ctx) //nolint:errcheck // it ends with the example

	const table = "Time;Temperature\n08:00;21,4\n08:10;21,9\n"
	err = sensor.Run(ctx, sensor.Config{
		Client:      client.Config{Broker: b.Addrs().Native},
		Room:        "kitchen",
		Source:      sensor.CSV(strings.NewReader(table), sensor.Column{Name: "temperature"}),
		Interval:    -1,
		OnPublished: func(topic, reading string) { fmt.Println(topic, reading) },
	})
	if err != nil {
		log.Fatal(err)
	}
	// Output:
	// temperature/kitchen 21.4
	// temperature/kitchen 21.9
}
