package native

import (
	"bytes"
	"encoding/hex"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/local"
	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/testkit/testenv"
	"github.com/pipit-iot/pipit/internal/transport/udpio"
	"github.com/pipit-iot/pipit/wire"
)

// bench is a front with no socket, in virtual time.
type bench struct {
	t      testing.TB
	now    time.Time
	keeper *local.Keeper
	router *route.Router
	front  *Front
	sent   []udpio.Datagram
}

func newBench(t testing.TB, config route.Config) *bench { return benchOn(t, nil, config) }

func benchOn(t testing.TB, disk store.Store, config route.Config) *bench {
	b := &bench{t: t, now: time.Unix(1e9, 0)}
	var err error
	if b.keeper, err = local.New(b.now, config, disk); err != nil {
		t.Fatal(err)
	}
	b.router = b.keeper.Router()
	b.front = New(Config{Router: b.router, Now: func() time.Time { return b.now }, Random: rand.NewChaCha8([32]byte{})}, b)
	return b
}

func (b *bench) Capacity() int { return 4096 }

func (b *bench) Write(batch *udpio.Batch) error {
	for d := range batch.All() {
		b.sent = append(b.sent, udpio.Datagram{Path: d.Path, Data: bytes.Clone(d.Data)})
	}
	return nil
}

func port(n uint16) udpio.Path {
	return udpio.Path{Remote: netip.AddrPortFrom(netip.MustParseAddr("192.0.2.1"), n)}
}

// exchange hands the front a datagram, and returns the packets for its sender.
func (b *bench) exchange(from uint16, datagram []byte) []wire.Packet {
	b.front.Handle([]udpio.Datagram{{Path: port(from), Data: datagram}})
	return b.collect(from)
}

func (b *bench) collect(to uint16) (packets []wire.Packet) {
	b.front.Flush()
	b.sent = slices.DeleteFunc(b.sent, func(d udpio.Datagram) bool {
		p, err := wire.ParsePacket(d.Data)
		if err != nil {
			b.t.Fatalf("the front sent %x: %v", d.Data, err)
		}
		if d.Path == port(to) {
			packets = append(packets, p)
		}
		return d.Path == port(to)
	})
	return packets
}

func (b *bench) want(packets []wire.Packet, types ...wire.PacketType) []wire.Packet {
	b.t.Helper()
	if !slices.EqualFunc(packets, types, func(p wire.Packet, kind wire.PacketType) bool { return p.Type == kind }) {
		b.t.Fatalf("got %v, want %v", packets, types)
	}
	return packets
}

// peer is a client that is played by hand.
type peer struct {
	*bench
	port    uint16
	session uint32
	sent    uint32
	hello   []byte // the one that was welcomed
	welcome wire.Options
}

func (b *bench) greet(from uint16, header wire.Packet, options wire.Options) (hello []byte, answers []wire.Packet) {
	b.t.Helper()
	b.now = b.now.Add(time.Millisecond)
	header.Type = wire.TypeHello
	retry, _ := wire.ParseOptions(b.want(b.exchange(from, header.Append(nil)), wire.TypeRetry)[0].Body)
	options.Cookie = retry.Cookie
	hello = options.Append(header.Append(nil))
	return hello, b.exchange(from, hello)
}

func (b *bench) connect(from uint16, number uint32, options wire.Options) *peer {
	b.t.Helper()
	hello, answers := b.greet(from, wire.Packet{Number: number}, options)
	welcome := answers[len(answers)-1]
	b.want([]wire.Packet{welcome}, wire.TypeWelcome)
	p := &peer{bench: b, port: from, session: welcome.Session, hello: hello}
	p.welcome, _ = wire.ParseOptions(welcome.Body)
	return p
}

func (p *peer) data(records ...wire.Record) []byte {
	p.sent++
	datagram := wire.Packet{Type: wire.TypeData, Session: p.session, Number: p.sent}.Append(nil)
	for _, r := range records {
		datagram = r.Append(datagram)
	}
	return datagram
}

func (p *peer) send(records ...wire.Record) []wire.Packet {
	return p.exchange(p.port, p.data(records...))
}

var (
	create  = wire.Record{Type: wire.RecordCreate, Body: []byte("t")}
	publish = wire.Record{Type: wire.RecordPublish, Topic: 1, Body: []byte("x")}
)

func TestTheSmallestClientInTheDocsWorks(t *testing.T) {
	page, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", "protocol.md"))
	if err != nil {
		t.Fatal(err)
	}
	lines := regexp.MustCompile(`(?m)^    ([<>]) ((?:\S+ ?)+)`).FindAllStringSubmatch(string(page), -1)
	b := newBench(t, route.Config{})
	var session, cookie string
	var answers []wire.Packet
	for _, line := range lines {
		fill := func() string {
			return strings.NewReplacer("SS", session, "CC", cookie, " ", "", "\r", "").Replace(line[2])
		}
		if line[1] == ">" {
			datagram, _ := hex.DecodeString(fill())
			answers = append(answers, b.exchange(1, datagram)...)
			continue
		}
		got := hex.EncodeToString(answers[0].Append(nil))
		if session = got[4:12]; answers[0].Type == wire.TypeRetry {
			cookie = got[24:]
		}
		if want, open := strings.CutSuffix(fill(), "..."); got != want && (!open || !strings.HasPrefix(got, want)) {
			t.Fatalf("got %s, want %s", got, want)
		}
		answers = answers[1:]
	}
	if received := b.router.Stats().Received; received != 1 || len(answers) > 0 {
		t.Errorf("after %d lines, %d messages were accepted and %v is left", len(lines), received, answers)
	}
}

func TestAnUnprovenAddressGetsLittleAndCostsNothing(t *testing.T) {
	b := newBench(t, route.Config{})
	victim := b.connect(1, 1, wire.Options{})
	stolen := wire.Options{Cookie: victim.hello[len(victim.hello)-cookieSize:]}
	for kind := wire.TypeHello; kind <= wire.TypeReset; kind++ {
		for _, session := range []uint32{0, victim.session} {
			for _, body := range [][]byte{nil, stolen.Append(nil)} {
				datagram, answered := wire.Packet{Type: kind, Session: session, Body: body}.Append(nil), 0
				for _, p := range b.exchange(2, datagram) {
					answered += len(p.Append(nil))
				}
				if answered > 3*len(datagram) {
					t.Errorf("%d bytes of %v brought %d", len(datagram), kind, answered)
				}
			}
		}
	}
	if stats := b.router.Stats(); stats.Connections != 1 || stats.Connected != 1 {
		t.Errorf("the stranger changed the sessions: %+v", stats)
	}
}

func TestACookieExpires(t *testing.T) {
	b := newBench(t, route.Config{})
	hello := b.connect(1, 1, wire.Options{KeepAlive: time.Hour}).hello
	b.now = b.now.Add(cookieLife)
	b.want(b.exchange(1, hello), wire.TypeRetry)
}

func TestOnlyTheTokenMovesASession(t *testing.T) {
	b := newBench(t, route.Config{})
	p := b.connect(1, 1, wire.Options{})
	b.want(b.exchange(2, p.data(create)), wire.TypeRetry)
	header := wire.Packet{Session: p.session, Number: 2}
	if _, answers := b.greet(2, header, wire.Options{Token: make([]byte, 16)}); answers[0].Session == p.session {
		t.Fatal("a guessed token took the session")
	}
	if _, answers := b.greet(3, header, wire.Options{Token: p.welcome.Token}); answers[0].Session != p.session {
		t.Fatal("the right token did not move the session")
	}
	p.port, p.sent = 3, 0
	b.want(p.send(create), wire.TypeAck, wire.TypeData)
}

func TestAClientRestartedOnItsPortGetsANewSession(t *testing.T) {
	b := newBench(t, route.Config{})
	for run := range uint64(3) {
		p := b.connect(1, 1, wire.Options{Name: "sensor"})
		p.send(create, publish)
		if got := b.router.Stats().Received; got != run+1 {
			t.Fatalf("run %d: %d messages were accepted", run, got)
		}
	}
}

func TestAStaleHelloEndsNothing(t *testing.T) {
	b := newBench(t, route.Config{})
	options := wire.Options{Name: "sensor", Stream: 7}
	first := b.connect(1, 1, options)
	first.send(create, publish, publish)
	second := b.connect(2, 2, options)
	if second.welcome.Accepted != 2 {
		t.Errorf("the new session was told of %d accepted messages", second.welcome.Accepted)
	}
	b.collect(1)
	b.want(b.exchange(1, first.hello))
	if again := b.want(b.exchange(2, second.hello), wire.TypeWelcome)[0]; again.Session != second.session {
		t.Error("a duplicate HELLO opened another session")
	}
}

func TestJunkIsCountedAndDisturbsNobody(t *testing.T) {
	b := newBench(t, route.Config{})
	p := b.connect(1, 1, wire.Options{})
	good := p.data(create)
	junk := [][]byte{nil, good[:9], good[:10], good[:len(good)-1], append(bytes.Clone(good), 1),
		wire.Packet{Type: wire.TypeAck, Session: p.session, Number: 5}.Append(nil), make([]byte, 1300)}
	for _, datagram := range junk {
		b.want(b.exchange(1, datagram))
	}
	if counted := b.front.Counters.Malformed.Load(); counted != uint64(len(junk)) {
		t.Errorf("counted %d of %d", counted, len(junk))
	}
	b.want(b.exchange(1, good), wire.TypeAck, wire.TypeData)
}

func TestWhatCannotBeAcceptedClosesWithAReasonAndNoAck(t *testing.T) {
	piece := make([]byte, 1000)
	for name, tt := range map[string]struct {
		records []wire.Record
		reason  wire.Reason
	}{
		"an id that was not created": {[]wire.Record{publish}, wire.ReasonProtocol},
		"an oversized first piece":   {[]wire.Record{create, {Type: wire.RecordPublish, Topic: 1, Sequence: 9000, Body: piece}}, wire.ReasonTooLarge},
		"a message among fragments":  {[]wire.Record{create, {Type: wire.RecordPublish, Topic: 1, Sequence: 2, Body: piece}, publish}, wire.ReasonProtocol},
		"an expiry, not granted":     {[]wire.Record{wire.ExpiryRecord(time.Second)}, wire.ReasonProtocol},
		"an unknown record":          {[]wire.Record{{Type: 15}}, wire.ReasonProtocol},
	} {
		b := newBench(t, route.Config{})
		answers := b.connect(1, 1, wire.Options{}).send(tt.records...)
		farewell, _ := wire.ParseClose(b.want(answers[len(answers)-1:], wire.TypeClose)[0].Body)
		if farewell.Reason != tt.reason || answers[0].Type == wire.TypeAck && answers[0].Number > 0 {
			t.Errorf("%s: got %v, %+v", name, answers, farewell)
		}
	}
}

func TestTheAckFollowsTheSyncOnlyWhenItMust(t *testing.T) {
	b := benchOn(t, store.NewMemory(), route.Config{})
	keeper, passer := b.connect(1, 1, wire.Options{}), b.connect(2, 1, wire.Options{})
	retained := publish
	retained.Flags = wire.FlagRetain
	if ack := keeper.send(create, retained)[0]; ack.Number != 0 {
		t.Error("a retained message was acknowledged before the sync")
	}
	if ack := passer.send(create, publish)[0]; ack.Number != 1 {
		t.Error("a message that needs no disk waited for it")
	}
	if err := b.keeper.Sync(b.now); err != nil {
		t.Fatal(err)
	}
	if ack := b.want(b.collect(1), wire.TypeAck)[0]; ack.Number != 1 {
		t.Error("the sync brought no ACK")
	}
}

func TestWindowsShareAnEighthOfTheMemoryLimit(t *testing.T) {
	b := newBench(t, route.Config{Limits: route.Limits{Memory: 8 * 10 * wire.MaxPacket}})
	p := b.connect(1, 1, wire.Options{Window: 64})
	p.data(create) // is lost, so all that follow must be held
	var answer wire.Packet
	for range 50 {
		answer = b.want(p.send(publish), wire.TypeAck)[0]
	}
	ack, _ := wire.ParseAck(answer.Body, 64)
	if !ack.Holds(10) || ack.Holds(11) {
		t.Errorf("the packets held are %08b, want ten", ack.Held)
	}
}

func (b *bench) sync() {
	b.t.Helper()
	if err := b.keeper.Sync(b.now); err != nil {
		b.t.Fatal(err)
	}
}

// returning connects as a persistent client, and leaves its backlog unread.
func (b *bench) returning(run uint16) *peer {
	b.t.Helper()
	b.greet(run, wire.Packet{Number: 1}, wire.Options{Name: "logger", Persistent: true, Stream: uint64(run)})
	b.sync()
	return &peer{bench: b, port: run, session: b.collect(run)[0].Session}
}

// owing returns a bench whose persistent client is owed two messages in fragments.
func owing(t *testing.T, disk store.Store) *bench {
	b := benchOn(t, disk, route.Config{})
	b.returning(1).send(wire.Record{Type: wire.RecordSubscribe, Body: []byte("t")})
	publisher, piece := b.connect(9, 1, wire.Options{Window: 8}), make([]byte, 1000)
	publisher.send(create)
	for i := range uint64(4) {
		publisher.send(wire.Record{Type: wire.RecordPublish, Topic: 1, Sequence: 1 - i%2, Body: piece})
	}
	b.sync()
	return b
}

func TestAMessageHandledWhileItIsSentAgainLeavesTheBacklog(t *testing.T) {
	b := owing(t, store.NewMemory())
	p := b.returning(2)
	p.send(wire.NumberRecord(wire.RecordHandled, 1))
	whole := b.router.Stats().BacklogBytes
	for number := range uint32(3) {
		b.exchange(2, wire.Packet{Type: wire.TypeAck, Session: p.session, Number: number + 1}.Append(nil))
	}
	if left := b.router.Stats().BacklogBytes; left != whole/2 || whole == 0 {
		t.Errorf("%d of %d bytes are still owed, want half", left, whole)
	}
}

func TestWhatWasHandledIsNotSentToTheNextRun(t *testing.T) {
	disk := store.NewMemory()
	b := owing(t, disk)
	p := b.returning(2)
	p.send(wire.NumberRecord(wire.RecordHandled, 2))
	b.exchange(2, wire.Packet{Type: wire.TypeClose, Session: p.session}.Append(nil))
	b.sync()

	b = benchOn(t, disk, route.Config{})
	b.returning(3)
	if left := b.router.Stats().BacklogBytes; left != 0 {
		t.Errorf("%d bytes are still owed", left)
	}
}

func TestAWelcomeThatAcknowledgesWaitsForTheSync(t *testing.T) {
	b := benchOn(t, store.NewMemory(), route.Config{})
	options, retained := wire.Options{Name: "sensor", Stream: 7}, publish
	retained.Flags = wire.FlagRetain
	b.connect(1, 1, options).send(create, retained)
	_, answers := b.greet(2, wire.Packet{Number: 2}, options)
	b.want(answers)
	b.sync()
	if welcome, _ := wire.ParseOptions(b.want(b.collect(2), wire.TypeWelcome)[0].Body); welcome.Accepted != 1 {
		t.Errorf("%d messages are said to be accepted", welcome.Accepted)
	}
}

// The fuzzer writes the packets of a session that also subscribes to its own
// messages. Whatever it does, nothing may be left once it has timed out.
func FuzzSession(f *testing.F) {
	join := wire.Record{Type: wire.RecordSubscribe, Flags: wire.FlagGroup, Body: []byte("$share/g/#")}
	f.Add(join.Append(create.Append(nil)), []byte{}, withProperties(contentType, "x").Append(wire.ExpiryRecord(time.Second).Append(nil)), true)
	f.Add(publish.Append(subscribe.Append(create.Append(nil))), []byte{0, 1, 3}, publish.Append(nil), true)
	f.Add(wire.Record{Type: wire.RecordPublish, Topic: 1, Sequence: 1, Body: []byte("a")}.Append(create.Append(nil)), []byte{}, publish.Append(nil), false)
	f.Fuzz(func(t *testing.T, first, ack, second []byte, persistent bool) {
		b := newBench(t, route.Config{Limits: route.Limits{Absence: time.Second}})
		p := b.connect(1, 1, wire.Options{Name: "n", Window: 4, Persistent: persistent, Features: grantedFeatures})
		b.exchange(1, append(p.data(), first...))
		b.exchange(1, wire.Packet{Type: wire.TypeAck, Session: p.session, Number: 1, Body: ack}.Append(nil))
		b.exchange(1, append(p.data(), second...))
		b.exchange(1, wire.Packet{Type: wire.TypeHello, Body: second}.Append(nil))
		for range 4 {
			b.now = b.now.Add(time.Minute)
			b.collect(1)
			b.router.Tick(b.now)
			if err := b.keeper.Sync(b.now); err != nil {
				t.Fatal(err)
			}
		}
		stats := b.router.Stats()
		if stats.Sessions+stats.Subscriptions+len(b.front.byID)+b.front.announced+b.front.listed > 0 || stats.QueuedBytes+stats.BacklogBytes != 0 {
			t.Errorf("something is left: %+v", stats)
		}
	})
}
