package stalls

import (
	"bufio"
	"cmp"
	"context"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/prometheus/procfs"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/testkit/testenv"
)

var brokerProgram = flag.String("broker", "", "a pipit-broker to measure in place of this checkout's")

// bystanderVariable makes the test program a bystander: a process of its own, so that
// it does not wait behind the load's goroutines.
const bystanderVariable = "STALLS_BYSTANDER"

func TestMain(m *testing.M) {
	if native, mqtt, found := strings.Cut(os.Getenv(bystanderVariable), " "); found {
		standBy(native, mqtt)
		return
	}
	m.Run()
}

func must(err error) {
	if err != nil {
		panic(err)
	}
}

// standBy sends itself a message over each front in turn, until its input ends, and
// prints the slowest round trip.
func standBy(native, mqtt string) {
	ctx, stop := context.WithCancel(context.Background())
	c, err := client.Dial(ctx, client.Config{Broker: native})
	must(err)
	must(c.Subscribe(ctx, "bystander/native"))
	echo := make(chan struct{}, 1)
	go func() {
		_ = c.Receive(context.Background(), func(client.Message) error { echo <- struct{}{}; return nil })
	}()
	m := dialMQTT(mqtt, "bystander", false)
	m.subscribe("bystander/mqtt")
	go func() { _, _ = io.Copy(io.Discard, os.Stdin); stop() }()
	fmt.Println("ready")
	var slowest time.Duration
	for ; ctx.Err() == nil; time.Sleep(2 * time.Millisecond) {
		started := time.Now()
		must(c.Publish(context.Background(), "bystander/native", nil))
		<-echo
		between := time.Now()
		m.send(m.publication("bystander/mqtt", false))
		m.await(2)
		slowest = max(slowest, between.Sub(started), time.Since(between))
	}
	fmt.Println(int64(slowest))
}

// start runs a program until the benchmark ends, and returns the submatches of the
// first line of its log that matches.
func start(b *testing.B, cmd *exec.Cmd, pattern string) []string {
	log, err := cmd.StderrPipe()
	must(err)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} // a panic in a load's goroutine runs no cleanup
	must(cmd.Start())
	b.Cleanup(func() { _ = cmd.Process.Kill(); _ = cmd.Wait() })
	for lines, wanted := bufio.NewScanner(log), regexp.MustCompile(pattern); lines.Scan(); {
		if match := wanted.FindStringSubmatch(lines.Text()); match != nil {
			go func() { _, _ = io.Copy(io.Discard, log) }()
			return match[1:]
		}
	}
	b.Fatalf("%s ended before it was ready", cmd)
	return nil
}

type site struct {
	*testing.B
	native, mqtt string
	broker       procfs.Proc
}

// eachKeeper runs a case at each size, on a new broker each time.
func eachKeeper(b *testing.B, usual int, flags []string, run func(s *site, size int)) {
	for _, keeper := range []string{"memory", "data", "nats"} {
		for _, size := range []int{usual, 10 * usual} {
			b.Run(fmt.Sprint(keeper, "/", size), func(b *testing.B) {
				for range b.N {
					run(newSite(b, keeper, flags), size)
				}
			})
		}
	}
}

func newSite(b *testing.B, keeper string, flags []string) *site {
	args := append([]string{"--listen", "127.0.0.1:0", "--mqtt", "127.0.0.1:0"}, flags...)
	switch keeper {
	case "data":
		args = append(args, "--data", b.TempDir())
	case "nats":
		server, err := exec.Command("go", "tool", "-n", "nats-server").Output()
		must(err)
		nats := exec.Command(strings.TrimSpace(string(server)), "-a", "127.0.0.1", "-p", "-1", "-js", "-sd", b.TempDir())
		args = append(args, "--nats", start(b, nats, `client connections on (\S+)`)[0])
	}
	cmd := exec.Command(cmp.Or(*brokerProgram, filepath.Join(testenv.Programs(b), "pipit-broker")), args...)
	addresses := start(b, cmd, `msg=ready.*?(127\.0\.0\.1:\d+).* mqtt=(\S+)`)
	broker, err := procfs.NewProc(cmd.Process.Pid)
	must(err)
	return &site{b, addresses[0], addresses[1], broker}
}

// cpu adds up the broker's threads, which is finer than its own count of ticks.
func (s *site) cpu() (total time.Duration) {
	threads, err := procfs.AllThreads(s.broker.PID)
	must(err)
	for _, thread := range threads {
		stat, err := thread.Schedstat()
		must(err)
		total += time.Duration(stat.RunningNanoseconds)
	}
	return total
}

// measure reports what load costs. The bystander's own messages are in the CPU time.
func (s *site) measure(load func()) {
	bystander := exec.Command(os.Args[0])
	bystander.Env, bystander.Stderr = append(os.Environ(), bystanderVariable+"="+s.native+" "+s.mqtt), os.Stderr
	input, err := bystander.StdinPipe()
	must(err)
	output, err := bystander.StdoutPipe()
	must(err)
	must(bystander.Start())
	_, err = fmt.Fscanf(output, "ready\n")
	must(err)

	ctx, stop := context.WithCancel(s.Context())
	peak := make(chan uint64)
	go func() { // the kernel's own peak includes the data folder's mapped pages
		var most uint64
		for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
			status, _ := s.broker.NewStatus()
			most = max(most, status.RssAnon)
		}
		peak <- most
	}()
	before, started := s.cpu(), time.Now()
	load()
	spent, took := s.cpu()-before, time.Since(started)
	stop()

	var slowest time.Duration
	must(input.Close())
	_, err = fmt.Fscan(output, &slowest)
	must(cmp.Or(err, bystander.Wait()))
	s.ReportMetric(0, "ns/op")
	s.ReportMetric(took.Seconds(), "s")
	s.ReportMetric(spent.Seconds(), "cpu-s")
	s.ReportMetric(float64(<-peak)/(1<<20), "peak-MiB")
	s.ReportMetric(slowest.Seconds()*1000, "bystander-ms")
}
