package sys

import (
	"maps"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/local"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

type unwoken struct{}

func (unwoken) Wake() {}

func TestFiguresAreRetainedAndThenSentWhenTheyChange(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		must := func(err error) {
			t.Helper()
			if err != nil {
				t.Fatal(err)
			}
		}
		keeper, err := local.New(time.Now(), route.Config{}, nil)
		router := keeper.Router()
		must(err)
		go New(time.Now(), router, "1.2.3").Run(t.Context())
		conn, err := router.Connect(time.Now(), &route.Hello{Name: "watcher"}, unwoken{})
		must(err)
		_, err = conn.Subscribe(time.Now(), "$SYS/broker/#", route.Options{})
		must(err)
		take := func() map[string]string {
			got, last := map[string]string{}, uint64(0)
			conn.Drain(time.Now(), func(d *route.Delivery) bool {
				got[strings.TrimPrefix(d.Topic.Name, "$SYS/broker/")], last = string(d.Payload), d.Serial
				return true
			})
			conn.Ack(time.Now(), last)
			return got
		}
		if got := take(); len(got) != 16 || got["version"] != "pipit version 1.2.3" || got["retained messages/count"] != "0" {
			t.Errorf("at first: %v", got)
		}

		must(conn.Publish(time.Now(), &route.Publication{Topic: []byte("t"), Payload: []byte("21.4"), Retain: true}))
		time.Sleep(Interval)
		synctest.Wait()
		want := map[string]string{
			"uptime": "1 seconds", "clients/connected": "1", "clients/total": "1", "connections/count": "1",
			"subscriptions/count": "1", "retained messages/count": "1", "publish/messages/received": "1",
			"publish/messages/sent": "16", "publish/bytes/received": "4",
		}
		if got := take(); !maps.Equal(got, want) {
			t.Errorf("got %v\nwant %v", got, want)
		}
	})
}
