package main

import (
	"bufio"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

// numbered returns a line for each number from first to last.
func numbered(prefix string, first, last int) string {
	var lines strings.Builder
	for n := first; n <= last; n++ {
		fmt.Fprintf(&lines, "%s%d\n", prefix, n)
	}
	return lines.String()
}

func noise(size int) string {
	content := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	return string(content)
}

func startRelay(t *testing.T, to string, faults ...string) *process {
	t.Helper()
	return program(t, "pipit", append([]string{"relay", "--listen", "127.0.0.1:0", "--to", to}, faults...)...).ready()
}

func TestEverythingCrossesABadLink(t *testing.T) {
	for _, window := range []string{"1", "64", "auto"} {
		t.Run("window "+window, func(t *testing.T) {
			t.Parallel()
			relay := startRelay(t, startBroker(t), "--loss", "0.2", "--duplicate", "0.1", "--reorder", "0.1", "--seed", "7")
			over := func(args ...string) *process { return pipit(t, relay.address(), append(args, "--window", window)...) }

			lines := over("sub", "n", "--count", "5001").ready()
			over("pub", "n", "--lines").reading(numbered("", 1, 5000)).exits(0)
			over("pub", "n", "5001").exits(0) // a repeat would come before it
			lines.prints(numbered("n ", 1, 5001))

			content := noise(200_000)
			file := over("sub", "f", "--raw", "--count", "1").ready()
			over("pub", "f", "--file", tempFile(t, "f", content)).exits(0)
			file.prints(content)

			relay.signal(os.Interrupt).stderr.await(t, `lost=[1-9]\d* duplicated=[1-9]\d* reordered=[1-9]`)
		})
	}
}

func TestNoBrokerFailsInTimeAndNamesTheAddress(t *testing.T) {
	t.Parallel()
	nobody := silentAddress(t)
	for _, p := range []*process{
		pipit(t, nobody, "pub", "a", "b"),
		pipit(t, nobody, "pub", "a", "--lines").reading(""),
		pipit(t, nobody, "sub", "a"),
		pipit(t, nobody, "shell").reading("list\n"),
	} {
		p.Args = append(p.Args, "--timeout", "300ms")
		started := time.Now()
		p.fails(1, "no answer from "+nobody+" in 300ms")
		if took := time.Since(started); took < 300*time.Millisecond || took > 8*time.Second {
			t.Errorf("%q took %s", p.Args[1:], took)
		}
	}
}

func TestFormats(t *testing.T) {
	address := startBroker(t)
	pipit(t, address, "pub", "t/\x1b[2J", "--retain", "<21.4 °C>").prints("")
	plain := pipit(t, address, "sub", "t/#", "t/b", "--count", "4").ready()
	raw := pipit(t, address, "sub", "t/#", "--count", "4", "--raw").ready()
	json := pipit(t, address, "sub", "t/b", "--count", "3", "--json").ready()
	pipit(t, address, "pub", "t/b", "-3.5").exits(0)
	pipit(t, address, "pub", "t/b", "").exits(0)
	pipit(t, address, "pub", "t/b", "--file", "-").reading("\xff\r\n").exits(0)

	plain.prints("t/\\x1b[2J <21.4 °C>\nt/b -3.5\nt/b \nt/b \\xff\\r\\n\n")
	raw.prints("<21.4 °C>-3.5\xff\r\n")
	json.stdout.await(t, `^{"topic":"t/b","payload":"-3.5".*\n.*"payload":"".*\n.*"payload_base64":"/w0K".*\n$`)
}

func TestLinesUpToTheMessageLimit(t *testing.T) {
	t.Parallel()
	address, longest := startBroker(t), strings.Repeat("x", 8<<20)
	sub := pipit(t, address, "sub", "a", "--count", "3", "--window", "64").ready()
	pipit(t, address, "pub", "a", "--lines", "--window", "64").reading("\ufeffone\r\n"+longest+"\r\nthree\n"+longest+"x\nfive\n").fails(1, "line 4: ")
	sub.prints("a one\na " + longest + "\na three\n")
}

func TestLinesFlowAsTheyHappenAndSignalsStopCleanly(t *testing.T) {
	address := startBroker(t)
	sub := pipit(t, address, "sub", "a").ready()
	pub := pipit(t, address, "pub", "a", "--lines")
	input := pub.livePipe()
	pub.ready()
	for _, line := range []string{"1\n", "2\n"} {
		fmt.Fprint(input, line)
		sub.stdout.await(t, "a "+line)
	}
	pub.signal(os.Interrupt).exits(0)
	sub.signal(syscall.SIGTERM).prints("a 1\na 2\n")
}

func TestPubFailsWhenTheBrokerDiesUnderIt(t *testing.T) {
	t.Parallel()
	broker := program(t, "pipit-broker", "--listen", "127.0.0.1:0").ready()
	pub := pipit(t, broker.address(), "pub", "a", "--lines", "--timeout", "2s")
	input := pub.livePipe()
	pub.ready()
	broker.kill()
	fmt.Fprintln(input, "never acknowledged")
	pub.fails(1, "no answer from "+broker.address()) // although its input is still open
}

func TestSubTimesOutWithoutAMessage(t *testing.T) {
	t.Parallel()
	address := startBroker(t)
	pipit(t, address, "pub", "a", "--retain", "only one").exits(0)
	sub := pipit(t, address, "sub", "a", "--count", "2", "--timeout", "1s")
	sub.fails(1, "no message for a from "+address+" in 1s")
	sub.stdout.await(t, "a only one\n")
}

func TestPersistentCountNeitherLosesNorRepeats(t *testing.T) {
	t.Parallel()
	address := startBroker(t)
	sub := func(args ...string) *process {
		return pipit(t, address, append(args, "--persistent", "--name", "archive")...)
	}
	first := sub("sub", "n", "--count", "1").ready()
	pipit(t, address, "pub", "n", "--lines").reading(numbered("", 1, 30_000)).exits(0)
	first.prints("n 1\n")
	next := 2
	for _, count := range []int{1, 7, 300, 29_000, 691} {
		sub("sub", "n", "--count", strconv.Itoa(count)).prints(numbered("n ", next, next+count-1))
		next += count
	}
	pipit(t, address, "pub", "n", "last").exits(0)
	sub("sub", "n", "--count", "1").prints("n last\n")
}

func TestSubLeavesQuietlyWhenItsReaderDoes(t *testing.T) {
	address := startBroker(t)
	reader, writer, err := os.Pipe()
	must(t, err)
	defer writer.Close()
	sub := pipit(t, address, "sub", "a", "--persistent", "--name", "head")
	sub.Stdout = writer
	sub.ready()
	pipit(t, address, "pub", "a", "1").exits(0)
	_, err = bufio.NewReader(reader).ReadString('\n')
	must(t, err)
	reader.Close()
	pipit(t, address, "pub", "a", "2").exits(0)
	sub.exits(0)
	pipit(t, address, "sub", "a", "--persistent", "--name", "head", "--count", "1").prints("a 2\n")
}

func TestSubTellsOfMessagesLostToASlowReader(t *testing.T) {
	t.Parallel()
	address := startBroker(t)
	reader, writer := io.Pipe()
	sub := pipit(t, address, "sub", "a", "--window", "64")
	sub.Stdout = writer
	sub.ready()
	defer reader.Close()
	flood := strings.Repeat(strings.Repeat("x", 1<<16)+"\n", 800)
	pipit(t, address, "pub", "a", "--lines", "--window", "64").reading(flood).exits(0)
	go func() { _, _ = io.Copy(io.Discard, reader) }()
	sub.stderr.await(t, "messages lost")
	sub.signal(os.Interrupt).fails(1, "the output is incomplete")
}

func TestLossySubWithAStoppedReaderHoldsNobodyBack(t *testing.T) {
	t.Parallel()
	address := startBroker(t)
	reader, writer := io.Pipe()
	sub := pipit(t, address, "sub", "a", "--lossy")
	sub.Stdout = writer
	sub.ready()
	defer reader.Close()
	flood := strings.Repeat(strings.Repeat("x", 1<<16)+"\n", 400)
	pipit(t, address, "pub", "a", "--lines", "--window", "64").reading(flood).exits(0)
	sub.stderr.await(t, `"missed messages" count=\d+`)
	go func() { _, _ = io.Copy(io.Discard, reader) }()
	if sub.signal(os.Interrupt).exits(0); strings.Contains(sub.stderr.String(), "disconnected") {
		t.Errorf("it was closed:\n%s", sub.stderr)
	}
	pipit(t, address, "sub", "a", "--lossy", "--persistent").fails(2, "--lossy drops the messages that --persistent")
}

func TestPersistentPubAndSubOutliveABrokerCrash(t *testing.T) {
	t.Parallel()
	data := t.TempDir()
	broker := program(t, "pipit-broker", "--listen", testbroker.Reserve(t), "--data", data).ready()
	address := broker.address()
	sub := pipit(t, address, "sub", "n", "--persistent", "--name", "archive", "--count", "20000", "--keepalive", "2s").ready()
	pub := pipit(t, address, "pub", "n", "--lines", "--persistent", "--timeout", "0")
	input := pub.livePipe()
	pub.ready()
	fmt.Fprint(input, numbered("", 1, 10_000))
	sub.stdout.await(t, "n 1\n")
	broker.kill()
	fmt.Fprint(input, numbered("", 10_001, 20_000))
	input.Close()
	program(t, "pipit-broker", "--listen", address, "--data", data).ready()
	pub.exits(0)
	sub.prints(numbered("n ", 1, 20_000))
}
