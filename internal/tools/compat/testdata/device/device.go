// Command device does what no released program has flags for. It is built against
// each version's client package.
//
//	device BROKER NAME
//
// It leaves the retained will "gone" on will/NAME, publishes "old" on aged/NAME as a
// retained message that is an hour old, says ready, and waits to be killed.
package main

import (
	"context"
	"log"
	"os"
	"time"

	"github.com/pipit-iot/pipit/client"
)

func main() {
	ctx, name := context.Background(), os.Args[2]
	c, err := client.Dial(ctx, client.Config{
		Broker: os.Args[1], Name: name, KeepAlive: 2 * time.Second,
		Will: &client.Will{Topic: "will/" + name, Payload: []byte("gone"), Retain: true},
	})
	if err == nil {
		err = c.Publish(ctx, "aged/"+name, []byte("old"), client.Retain(), client.Aged(time.Hour))
	}
	if err != nil {
		log.Fatal(err)
	}
	log.Print("ready")
	<-c.Done()
}
