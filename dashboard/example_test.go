package dashboard_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"os/signal"
	"time"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/dashboard"
)

// This controls every room until it is interrupted, and prints a line for each reading.
func ExampleRun() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	err := dashboard.Run(ctx, dashboard.Config{
		Client: client.Config{Broker: "127.0.0.1:50001"},
		Low:    new(20.0), High: new(24.0),
		Rooms:    []dashboard.Room{{Name: "hall", Topic: "zigbee2mqtt/hall", Stale: 25 * time.Minute}},
		Headless: true,
	})
	if err != nil {
		log.Print(err)
	}
}

func ExampleConfig_Check() {
	config := dashboard.Config{Rooms: []dashboard.Room{{Name: "cellar", High: new(14.0)}}}
	fmt.Println(config.Check())
	// Output: room "cellar": band 25 to 14: low must not be above high
}
