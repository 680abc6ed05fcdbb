package interop

import (
	"bufio"
	"os/exec"
	"strings"
	"testing"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

// mosquitto5 runs a tool at MQTT 5. The words of line are its arguments.
func mosquitto5(t *testing.T, b *testbroker.Broker, line string) *exec.Cmd {
	words := strings.Fields(line)
	return mosquitto(t, b, "mosquitto_"+words[0], append([]string{"-V", "5"}, words[1:]...)...)
}

// watch starts a program, and returns a check of the next lines that it prints.
func watch(t *testing.T, cmd *exec.Cmd) (expect func(lines ...string)) {
	printed, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // the test's context has killed it
	scanner := bufio.NewScanner(printed)
	return func(lines ...string) {
		t.Helper()
		for _, want := range lines {
			if !scanner.Scan() || scanner.Text() != want {
				t.Fatalf("%v printed %q, want %q", cmd, scanner.Text(), want)
			}
		}
	}
}

func TestMosquittoGetsEveryPropertyOfARetainedMessage(t *testing.T) {
	b := testbroker.Start(t, allFronts())
	output(t, mosquitto5(t, b, "pub -t t -m kept -q 1 -r -D publish user-property z 1 -D publish user-property a 2 -D publish user-property z 3 "+
		"-D publish content-type text/plain -D publish response-topic reply -D publish correlation-data 42 "+
		"-D publish payload-format-indicator 1 -D publish message-expiry-interval 1999"))
	got := output(t, mosquitto5(t, b, "sub -t # -C 1 -D subscribe subscription-identifier 7 -F %p|%r|%P|%C|%R|%D|%F|%S|%E"))
	if !strings.HasPrefix(got, "kept|1|z:1 a:2 z:3|text/plain|reply|42|1|7|19") {
		t.Errorf("got %q", got)
	}
}

func TestMosquittoRequestIsAnsweredByANativeClient(t *testing.T) {
	b, ctx := testbroker.Start(t, allFronts()), testbroker.Context(t)
	responder := b.Client(client.Config{})
	must(t, responder.Subscribe(ctx, "ask"))
	expectPrinted := watch(t, mosquitto5(t, b, "rr -t ask -e answer -m ping -D publish correlation-data 42 -F %p|%D"))
	request := testbroker.Take(t, responder, 1)[0]
	if request.Properties == nil || string(request.Payload) != "ping" {
		t.Fatalf("got %+v", request)
	}
	answer := client.WithProperties(client.Properties{CorrelationData: request.Properties.CorrelationData})
	must(t, responder.Publish(ctx, request.Properties.ResponseTopic, []byte("pong"), answer))
	expectPrinted("pong|42")
}

func TestMosquittoSessionOutlivesARestart(t *testing.T) {
	config := allFronts()
	config.Data = t.TempDir()
	b := testbroker.Start(t, config)
	const session = "sub -i id -c -x 600 -q 1 "
	output(t, mosquitto5(t, b, session+"-t $share/g/t -D subscribe subscription-identifier 7 -E"))
	output(t, mosquitto5(t, b, "pub -t t -m owed -q 1 -D publish user-property k v"))
	b.Restart()
	if got := output(t, mosquitto5(t, b, session+"-t other -C 1 -F %p|%P|%S")); got != "owed|k:v|7\n" {
		t.Errorf("got %q", got)
	}
}

func TestMosquittoIsToldWhyItIsRefused(t *testing.T) {
	b := testbroker.Start(t, allFronts())
	for line, want := range map[string]string{
		"pub -t $SYS/t -m m -q 1":                              "Not authorized",
		"pub -t t -m m -D connect authentication-method SCRAM": "Bad authentication method",
	} {
		// It exits with 0 after some refusals.
		if got, _ := mosquitto5(t, b, line).CombinedOutput(); !strings.Contains(string(got), want) {
			t.Errorf("%s printed %q", line, got)
		}
	}
}
