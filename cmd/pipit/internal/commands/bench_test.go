package commands

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"regexp"
	"strings"
	"testing"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/testkit/testbroker"
)

func executeLine(ctx context.Context, stdout, stderr io.Writer, line string) int {
	root := Root()
	root.SetOut(stdout)
	root.SetErr(stderr)
	return config.Execute(ctx, root, strings.Fields(line))
}

func TestBenchThroughALossyRelay(t *testing.T) {
	address := testbroker.Start(t, broker.Config{}).Addr
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	reader, writer := io.Pipe()
	exit := make(chan int, 1)
	go func() {
		exit <- executeLine(ctx, io.Discard, writer, "relay --listen 127.0.0.1:0 --loss 0.2 --rate 10MB --to "+address)
		writer.Close()
	}()
	relayLog := bufio.NewReader(reader)
	first, _ := relayLog.ReadString('\n')
	ready := regexp.MustCompile(`ready listen=(\S+)`).FindStringSubmatch(first)
	if ready == nil {
		t.Fatalf("the relay said %q", first)
	}

	var stdout, stderr strings.Builder
	code := executeLine(ctx, &stdout, &stderr, "bench --json --messages 2000 --subscribers 2 --window 8 --broker "+ready[1])
	var result struct{ Delivered, Resends int }
	if err := json.Unmarshal([]byte(stdout.String()), &result); err != nil || code != 0 || result.Delivered != 4000 || result.Resends == 0 {
		t.Errorf("exit %d: %s%s", code, &stdout, &stderr)
	}
	stop()
	if summary, _ := io.ReadAll(relayLog); <-exit != 0 || !regexp.MustCompile(`from clients.* lost=[1-9]`).Match(summary) {
		t.Errorf("the relay ended with %s", summary)
	}
}

func TestBenchAndRelayNameABadFlag(t *testing.T) {
	const relay = "relay --listen 127.0.0.1:0 --to 127.0.0.1:1 "
	for line, want := range map[string]string{
		"bench --size 8":        "--size is 8",
		"bench --subscribers 0": "--subscribers is 0",
		"bench --rate -1":       "--rate is -1",
		"bench --prefix a/#":    "--prefix",
		"relay --loss 0.1":      "--listen and --to",
		relay + "--loss 20":     "--loss is 20",
		relay + "--queue 0":     "--queue is 0",
	} {
		ctx, cancel := context.WithCancel(t.Context())
		cancel() // so that a flag let through starts no traffic
		var stderr strings.Builder
		if code := executeLine(ctx, io.Discard, &stderr, line); code != 2 || !strings.Contains(stderr.String(), want) {
			t.Errorf("%s: exit %d, %s", line, code, &stderr)
		}
	}
}
