package client_test

import (
	"strconv"
	"sync"
	"testing"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

func TestEnqueueAllTakesMoreThanTheQueueHolds(t *testing.T) {
	const total = 20_000
	b, ctx := testbroker.Start(t, broker.Config{}), testbroker.Context(t)
	c, publisher := subscriber(t, b, client.Config{Window: 16}, "n"), b.Client(client.Config{Window: 16})
	var payloads [][]byte
	for i := range total {
		payloads = append(payloads, []byte(strconv.Itoa(i)))
	}
	var publishing sync.WaitGroup
	defer publishing.Wait()
	publishing.Go(func() {
		if queued, err := publisher.EnqueueAll(ctx, "n", payloads); queued != total || err != nil {
			t.Errorf("queued %d: %v", queued, err)
		}
	})
	expectCount(t, c, 0, total)
}

func TestEnqueueAllStopsAtTheFirstBadPayload(t *testing.T) {
	b, ctx := testbroker.Start(t, broker.Config{Limits: broker.Limits{Message: 100}}), testbroker.Context(t)
	c := subscriber(t, b, client.Config{}, "a")
	for _, bad := range []struct {
		payload []byte
		option  client.Option
		err     error
		words   string
	}{
		{make([]byte, 101), client.Option{}, client.ErrTooLarge, "101 bytes"},
		{[]byte("\xff"), client.WithProperties(client.Properties{UTF8: true}), client.ErrInvalidProperties, "UTF-8"},
	} {
		queued, err := c.EnqueueAll(ctx, "a", [][]byte{[]byte("1"), []byte("2"), bad.payload, []byte("4")}, bad.option)
		if wantError(t, err, bad.err, bad.words); queued != 2 {
			t.Errorf("%d were queued before: %v", queued, err)
		}
		publish(t, c, "a", "end")
		expect(t, c, "a 1", "a 2", "a end")
	}
}
