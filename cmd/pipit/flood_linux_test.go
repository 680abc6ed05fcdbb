package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/wire"
)

const (
	mebibyte = 1 << 20
	// memoryCap is less than any of the floods sends.
	memoryCap = 48 * mebibyte
	// levelWithin is how far memory may rise in a flood's second half.
	levelWithin = 6 * mebibyte
	floodRounds = 8
	// burstLength is well within the broker's socket buffer.
	burstLength = 32
	longName    = 500
)

var smallLimits = []string{
	"--max-memory", "8MiB", "--max-message", "1MiB", "--max-names", "2MiB", "--max-sessions", "1000", "--max-stall", "500ms",
}

// A flooder writes packets by hand to the test's own broker. It waits for the
// broker after each burst, so that its flood is read and not dropped by the kernel.
type flooder struct {
	*testing.T
	address  string
	socket   net.Conn
	random   *rand.ChaCha8
	count    uint32 // of datagrams, or of topics
	bytes    int
	welcomed int
	answer   [wire.MaxPacket]byte
}

func (f *flooder) write(datagram []byte) {
	_, err := f.socket.Write(datagram)
	must(f.T, err)
}

func (f *flooder) send(datagram []byte) {
	f.write(datagram)
	f.bytes += len(datagram)
	if f.count++; f.count%burstLength == 0 {
		f.ask(wire.Packet{Type: wire.TypePing, Number: f.count}, wire.TypeReset)
	}
}

// ask sends p until an answer of the wanted type echoes its number.
func (f *flooder) ask(p wire.Packet, want wire.PacketType) wire.Packet {
	for tooLate := time.Now().Add(patience); time.Now().Before(tooLate); {
		f.write(p.Append(nil))
		must(f.T, f.socket.SetReadDeadline(time.Now().Add(100*time.Millisecond)))
		for n, err := f.socket.Read(f.answer[:]); err == nil; n, err = f.socket.Read(f.answer[:]) {
			answer, _ := wire.ParsePacket(f.answer[:n])
			if answer.Type == wire.TypeWelcome {
				f.welcomed++
			}
			if answer.Type == want && answer.Number == p.Number {
				return answer
			}
		}
	}
	f.Fatalf("the broker does not answer a %v", p.Type)
	return wire.Packet{}
}

func (f *flooder) cookie() []byte {
	retry, err := wire.ParseOptions(f.ask(wire.Packet{Type: wire.TypeHello, Number: f.count}, wire.TypeRetry).Body)
	must(f.T, err)
	return append([]byte(nil), retry.Cookie...)
}

func (f *flooder) newName() string { return fmt.Sprintf("flood/%0*d", longName-len("flood/"), f.count) }

func (f *flooder) hello(options wire.Options) wire.Packet {
	options.Name, options.Stream = f.newName(), uint64(f.count)+1
	options.WillTopic, options.WillPayload = "will", make([]byte, 500)
	return wire.Packet{Type: wire.TypeHello, Number: f.count, Body: options.Append(nil)}
}

// greetings with a cookie go on until enough have opened a session: the broker
// remembers 16,384 under so small a --max-sessions, and only then can memory be level.
func (f *flooder) greetings(cookie []byte) {
	const least, most, sessions = 12_000, 500_000, 5000
	for sent, enough := 0, f.welcomed+sessions; sent < least || cookie != nil && f.welcomed < enough; sent++ {
		if sent == most {
			f.Fatalf("%d greetings opened fewer than %d sessions", most, sessions)
		}
		f.send(f.hello(wire.Options{Cookie: cookie, KeepAlive: 50 * time.Millisecond}).Append(nil))
	}
}

func (f *flooder) junk() {
	var datagram [1400]byte
	for range 12_000 {
		_, _ = f.random.Read(datagram[:]) // never fails
		if f.count%2 == 0 {
			datagram[0] = 0x10 | datagram[0]%9 // gets past the version
		}
		f.send(datagram[:f.random.Uint64()%uint64(len(datagram))])
	}
}

// unfinishedFragments opens sessions that each begin a message of nearly the
// largest size, fill their window with it, and fall silent.
func (f *flooder) unfinishedFragments() {
	const window, pieces = 128, 900
	c := dial(f.T, client.Config{Broker: f.address})
	topic, err := c.CreateTopic(f.Context(), "t")
	must(f.T, err)
	cookie, piece := f.cookie(), make([]byte, 1100)
	for range 60 {
		session := f.ask(f.hello(wire.Options{Cookie: cookie, Window: window, KeepAlive: 2 * time.Second}), wire.TypeWelcome).Session
		record := wire.Record{Type: wire.RecordCreate, Body: []byte(topic.Name)}
		for number := range uint32(window) {
			f.send(record.Append(wire.Packet{Type: wire.TypeData, Session: session, Number: number + 1}.Append(nil)))
			record = wire.Record{Type: wire.RecordPublish, Topic: topic.ID, Sequence: uint64(pieces - number), Body: piece}
		}
	}
}

// newTopics publishes on names that are never used again, far past --max-names.
func (f *flooder) newTopics() {
	c := dial(f.T, client.Config{Broker: f.address, Window: 32})
	ctx, cancel := context.WithTimeout(f.Context(), patience)
	defer cancel()
	const topics = 14_000
	for range topics {
		f.count++
		f.bytes += longName
		must(f.T, c.Enqueue(ctx, f.newName(), []byte("x")))
	}
	if err := c.Flush(ctx); !errors.Is(err, client.ErrLimit) {
		f.Fatalf("got %v, want the limit", err)
	}
	if accepted := c.Status().AcknowledgedBytes; accepted < topics/2 {
		f.Errorf("only %d of %d were accepted: the client does not give up its old topics", accepted, topics)
	}
	must(f.T, c.Close())
}

// residentBytes leaves out the program's own file, which is paged in as it runs.
func residentBytes(t *testing.T, p *process) int {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Process.Pid))
	must(t, err)
	_, rest, found := strings.Cut(string(status), "RssAnon:")
	if !found {
		t.Skip("this kernel does not report RssAnon")
	}
	kibibytes, err := strconv.Atoi(strings.Fields(rest)[0])
	must(t, err)
	return kibibytes << 10
}

// echo sends a message in fragments round through the broker.
func echo(ctx context.Context, c *client.Client) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	name, payload := c.Status().Name, strings.Repeat("served", 500)
	if err := c.Publish(ctx, name, []byte(payload)); err != nil {
		return err
	}
	var got string
	err := c.Receive(ctx, func(m client.Message) error { got = string(m.Payload); cancel(); return nil })
	if got != payload {
		return fmt.Errorf("%d of %d bytes came back: %w", len(got), len(payload), err)
	}
	return nil
}

// keepServed has c echo until the function that it returns is called.
func keepServed(t *testing.T, c *client.Client) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan struct{})
	go func() {
		defer close(done)
		var echoes int
		var slowest time.Duration
		for pace := time.Tick(5 * time.Millisecond); ctx.Err() == nil; <-pace {
			began := time.Now()
			if err := echo(t.Context(), c); err != nil {
				t.Errorf("the well-behaved client: %v", err)
				return
			}
			echoes, slowest = echoes+1, max(slowest, time.Since(began))
		}
		if t.Logf("%d echoes, the slowest in %v", echoes, slowest.Round(time.Millisecond)); echoes < floodRounds || c.Status().Reconnects > 0 {
			t.Errorf("the well-behaved client was hardly served: %+v", c.Status())
		}
	}()
	return func() { cancel(); <-done }
}

func TestFloodsLeaveMemoryLevelAndOthersServed(t *testing.T) {
	for name, round := range map[string]func(*flooder){
		"greetings":               func(f *flooder) { f.greetings(nil) },
		"greetings with a cookie": func(f *flooder) { f.greetings(f.cookie()) },
		"junk":                    (*flooder).junk,
		"unfinished fragments":    (*flooder).unfinishedFragments,
		"new topics":              (*flooder).newTopics,
	} {
		t.Run(name, func(t *testing.T) { flood(t, round) })
	}
}

func flood(t *testing.T, round func(*flooder)) {
	broker := program(t, "pipit-broker", append([]string{"--listen", "127.0.0.1:0"}, smallLimits...)...)
	broker.Env = append(broker.Env, "GOMEMLIMIT=40MiB", "GOGC=20") // so that garbage hides no growth
	f := &flooder{T: t, address: broker.ready().address(), random: rand.NewChaCha8([32]byte{})}
	var err error
	f.socket, err = net.Dial("udp", f.address)
	must(t, err)
	defer f.socket.Close()
	join := func(name string) *client.Client { return dial(t, client.Config{Broker: f.address, Name: name}, name) }
	defer keepServed(t, join("resident"))()

	var peaks [2]int // of each half
	for i := range floodRounds {
		round(f)
		peak := &peaks[2*i/floodRounds]
		*peak = max(*peak, residentBytes(t, broker))
	}
	t.Logf("%d datagrams or topics, %d MiB: resident %.1f MiB, then %.1f MiB", f.count, f.bytes/mebibyte, float64(peaks[0])/mebibyte, float64(peaks[1])/mebibyte)
	if f.bytes < memoryCap || max(peaks[0], peaks[1]) > memoryCap || peaks[1] > peaks[0]+levelWithin {
		t.Error("memory is not level, or the flood was too small to tell")
	}
	must(t, echo(t.Context(), join("newcomer")))
}
