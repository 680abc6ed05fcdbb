package tags

import (
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/pipit-iot/pipit/broker/internal/front/stream"
	"github.com/pipit-iot/pipit/broker/internal/front/stream/streamtest"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func start(t *testing.T, options Options, limits route.Limits) *streamtest.Server {
	return streamtest.Start(t, stream.Config{Front: Front(options)}, route.Config{Limits: limits})
}

func TestInputSplitAtEveryByte(t *testing.T) {
	streamtest.SplitAtEveryByte(t, Front(Options{}),
		"+dota\n+dota\r\n-Dota\n\x00+a\n-a\r\n\x00gone #a\nhi #dota\r\n",
		"subscribed +dota\nalready subscribed +dota\nnot subscribed -Dota\nsubscribed +a\nunsubscribed -a\nhi #dota\n")
}

func TestEachSubscriberGetsOneCopyOfValidTaggedLines(t *testing.T) {
	s := start(t, Options{}, route.Limits{})
	both := s.Dial().Send("+a\n+b\n").Expect("subscribed +a\nsubscribed +b\n")
	one := s.Dial().Send("+b\n").Expect("subscribed +b\n")
	sender := s.Dial().Send("#a#b\n#a1\nno tag\nolá #a\nunder_score #b\n#A\n#a  two #b #a\nlast #b\n")
	both.Expect("#a  two #b #a\nlast #b\n")
	one.Expect("#a  two #b #a\nlast #b\n")
	sender.ExpectSilence()
	s.Logged("is not allowed in a line")
}

func TestLongestLinePassesAndOneByteMoreDisconnects(t *testing.T) {
	s := start(t, Options{}, route.Limits{})
	c := s.Dial().Send("+a\n").Expect("subscribed +a\n")
	longest := "#a " + strings.Repeat("x", 496)
	s.Dial().Send(longest + "\n" + longest + "x").ExpectEnd()
	c.Expect(longest + "\n").ExpectSilence()
	s.Logged("limited to 500 bytes")
}

func TestTagIsATopic(t *testing.T) {
	s := start(t, Options{}, route.Limits{})
	peer := s.Peer("tag/#")
	c := s.Dial().Send("+dota\ngg #dota\r\n").Expect("subscribed +dota\ngg #dota\n")
	peer.Expect("tag/dota", "gg #dota")
	for _, payload := range []string{`{"no":1}`, "two\nlines", strings.Repeat("x", 500), "21.4"} {
		peer.Send("tag/dota", payload)
	}
	c.Expect("21.4\n")
	if unfit := s.Router.Stats().Unfit; unfit != 3 {
		t.Errorf("%d were counted, want 3", unfit)
	}
}

func TestRetainedLineComesOnceAfterTheAnswer(t *testing.T) {
	s := start(t, Options{}, route.Limits{})
	if err := s.Peer().Publish(time.Now(), &route.Publication{Topic: []byte("tag/a"), Payload: []byte("kept"), Retain: true}); err != nil {
		t.Fatal(err)
	}
	s.Dial().Send("+a\n").Expect("subscribed +a\nkept\n").Send("+a\n").Expect("already subscribed +a\n").ExpectSilence()
}

func TestSubscriptionsHaveALimitAndEndWithTheConnection(t *testing.T) {
	s := start(t, Options{}, route.Limits{Subscriptions: 1})
	c := s.Dial().Send("+a\n+b\nbye #a\n")
	if err := c.Conn.(*net.TCPConn).CloseWrite(); err != nil {
		t.Fatal(err)
	}
	c.Expect("subscribed +a\nrefused +b\nbye #a\n").ExpectEnd()
	if stats := s.Router.Stats(); stats.Subscriptions != 0 || stats.Closes[route.Goodbye] != 1 {
		t.Errorf("%+v", stats)
	}
}

func TestKillNeedsPermission(t *testing.T) {
	s := start(t, Options{}, route.Limits{})
	s.Dial().Send("##kill\n+a\n").Expect("subscribed +a\n")
	s.Logged("Config.TagsAllowKill")

	kills := make(chan struct{}, 3)
	s = start(t, Options{Kill: func() { kills <- struct{}{} }}, route.Limits{})
	s.Dial().Send("##kill now\n ##kill\n##kill\n+a\n").Expect("subscribed +a\n")
	if len(kills) != 1 {
		t.Errorf("%d kills, want 1", len(kills))
	}
}

func TestALineArrivesBehindMoreUnfitMessagesThanOneBatchTakes(t *testing.T) {
	s := start(t, Options{}, route.Limits{})
	c := s.Dial().Send("+a\n").Expect("subscribed +a\n")
	run := slices.Repeat([]route.Publication{{Topic: []byte("tag/a"), Payload: []byte("two\nlines")}}, 3*stream.BatchMessages)
	run[len(run)-1].Payload = []byte("last")
	if n, err := s.Peer().PublishAll(time.Now(), run); err != nil {
		t.Fatalf("after %d: %v", n, err)
	}
	c.Expect("last\n")
}
