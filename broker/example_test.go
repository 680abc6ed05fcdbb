package broker_test

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"log"
	"net"
	"time"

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

// The certificate can come from anywhere. This one is made on the spot.
func ExampleConfig_tls() {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		log.Fatal(err)
	}
	template := &x509.Certificate{IPAddresses: []net.IP{{127, 0, 0, 1}}, NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		log.Fatal(err)
	}
	b, err := broker.Listen(broker.Config{
		Listen: "127.0.0.1:0", DTLS: "127.0.0.1:0", MQTTS: "127.0.0.1:0",
		TLS: &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}}},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer b.Close()
	go b.Run(context.Background()) //nolint:errcheck // Close returns the same error

	trusted := x509.NewCertPool()
	trusted.AppendCertsFromPEM(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))
	c, err := client.Dial(context.Background(), client.Config{Broker: "pipits://" + b.Addrs().DTLS, RootCAs: trusted})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()
	fmt.Println("connected:", c.Status().Connected)
	// Output: connected: true
}
