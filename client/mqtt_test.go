package client_test

import (
	"net"
	"os/exec"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
	"github.com/pipit-iot/pipit/internal/testkit/testenv"
)

func TestAnMQTT5RequestGetsANativeAnswer(t *testing.T) {
	tool := testenv.Tool(t, "mosquitto_rr")
	b := testbroker.Start(t, broker.Config{MQTT: testbroker.AnyPort})
	c := subscriber(t, b, client.Config{}, "ask")
	host, port, _ := net.SplitHostPort(b.Addrs().MQTT)
	var output strings.Builder
	rr := exec.CommandContext(testbroker.Context(t), tool, append([]string{"-h", host, "-p", port, "-F", "%p %F %C %D %P %E"}, strings.Fields(`
		-t ask -e back -m question -D publish correlation-data 7 -D publish message-expiry-interval 3600
		-D publish user-property z 1 -D publish user-property a 2`)...)...)
	rr.Stdout, rr.Stderr = &output, &output
	must(t, rr.Start())

	request := expect(t, c, "ask question")[0]
	want := &client.Properties{ResponseTopic: "back", CorrelationData: []byte("7"), User: []client.UserProperty{{"z", "1"}, {"a", "2"}}}
	if !reflect.DeepEqual(request.Properties, want) || request.ExpiresIn < 59*time.Minute || request.ExpiresIn > time.Hour {
		t.Errorf("got %+v, with %v left", request.Properties, request.ExpiresIn)
	}
	answer := client.Properties{UTF8: true, ContentType: "text/plain", CorrelationData: want.CorrelationData, User: want.User}
	publish(t, c, "back", "answer", client.WithProperties(answer), client.Expiry(7299*time.Second))
	if err := rr.Wait(); err != nil || !strings.HasPrefix(output.String(), "answer 1 text/plain 7 z:1 a:2 72") {
		t.Errorf("mosquitto_rr printed %q, and ended with %v", &output, err)
	}
}
