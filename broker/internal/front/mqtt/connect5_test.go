package mqtt

import (
	"errors"
	"io"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/front/stream"
	"github.com/pipit-iot/pipit/broker/internal/front/stream/streamtest"
	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/internal/codec/mqttpacket"
)

func TestVersion5SplitAtEveryByte(t *testing.T) {
	streamtest.SplitAtEveryByte(t, Front(Options{}),
		connect5(clean|withWill|withPassword, user("a", "b"), "id", will5(willDelay(1), "gone")+field("token"))+
			publish5(qos2, 2, "c/d", user("k", "v")+alias(1), "é")+frame(0x62, number(2)+"\x00"+list(user("a", "b")))+
			frame(0xa2, number(3)+list("")+field("b"))+subscribe5("c/+", 1, "")+publish5(0, 0, "", user("k", "v")+alias(1), "m"),
		accepted5(0)+pubrec(2)+pubcomp(2)+frame(0xb0, number(3)+"\x00\x11")+suback5(1)+publish5(0, 0, "c/d", user("k", "v"), "m"))
}

func TestRejectedConnectIsToldWhy(t *testing.T) {
	for reason, c := range map[string]struct {
		input string
		code  string
	}{
		"MQTT5-3.1.2-3":                     {connect5(clean|1, "", "id", ""), "\x81"},
		"may not have the property 0x23":    {connect5(clean, alias(1), "id", ""), "\x81"},
		"ends before its session expiry":    {connect5(clean, "\x11\x00", "id", ""), "\x81"},
		"holds U+0009":                      {connect5(withWill, "", "id", will5("\x03"+field("a\tb"), "")), "\x81"},
		"session expiry twice":              {connect5(clean, sessionExpiry(1)+sessionExpiry(1), "id", ""), "\x82"},
		"receive maximum of a CONNECT is 0": {connect5(clean, receiveAtMost(0), "id", ""), "\x82"},
		"packet size of a CONNECT is 0":     {connect5(clean, packetsUpTo(0), "id", ""), "\x82"},
		"data but no method":                {connect5(clean, "\x16"+field("x"), "id", ""), "\x82"},
		"limited to 512":                    {connect5(clean, "", strings.Repeat("i", 513), ""), "\x85"},
		"only the broker":                   {connect5(withWill, "", "id", list("")+field("$SYS/x")+field("")), "\x87"},
		`"SCRAM-SHA-1" is unknown`:          {connect5(clean, "\x15"+field("SCRAM-SHA-1"), "id", ""), "\x8c"},
		"filters only":                      {connect5(withWill, "", "id", list("")+field("#")+field("")), "\x90"},
		"properties take 20006 bytes":       {connect5(withWill, "", "id", will5(user("k", strings.Repeat("v", 20_000)), "")), "\x95"},
		"CONNECT of 268435460 bytes":        {"\x10\xff\xff\xff\x7f" + field("MQTT") + "\x05", "\x95"},
	} {
		t.Run(reason, func(t *testing.T) {
			s := start(t, route.Config{})
			client := s.Dial().Send(c.input + publish5(0, 0, "t", "", "m"))
			expectReason(t, client, 0x20, "\x00"+c.code, reason)
			client.ExpectEnd()
			if stats := s.Router.Stats(); stats.Connections+stats.Received != 0 {
				t.Errorf("it got in: %+v", stats)
			}
		})
	}
}

func TestViolationClosesThatClientWithItsReason(t *testing.T) {
	for reason, c := range map[string]struct {
		input string
		code  byte
	}{
		"MQTT5-1.5.4-1":                  {publish5(0, 0, "t", user("\xff", ""), ""), 0x81},
		"holds U+000A":                   {publish5(qos1, 1, "t", user("a", "1\n2"), ""), 0x81},
		"MQTT5-1.5.5-1":                  {publish(0, 0, "t", "\x80\x00"), 0x81},
		"MQTT5-3.8.3-5":                  {subscribe5("t", 0x40, ""), 0x81},
		"ends before its list":           {publish(0, 0, "t", "\x05\x01"), 0x81},
		"may not have the property 0x11": {frame(0x40, number(1)+"\x00"+list(sessionExpiry(1))), 0x81},
		"1 bytes after its last field":   {"\xe0\x03\x00\x00\x00", 0x81},
		"MQTT5-3.1.0-2":                  {connect5(clean, "", "id", ""), 0x82},
		"MQTT5-3.3.2-14":                 {publish5(0, 0, "t", "\x08"+field("+"), ""), 0x82},
		"MQTT5-3.3.4-6":                  {publish5(0, 0, "t", "\x0b\x01", ""), 0x82},
		"MQTT5-3.8.3-4":                  {subscribe5("$share/g/t", noLocal, ""), 0x82},
		"identifier of a SUBSCRIBE is 0": {subscribe5("t", 0, "\x0b\x00"), 0x82},
		"retain handling 3":              {subscribe5("t", 0x30, ""), 0x82},
		"alias 2 was not defined":        {publish5(0, 0, "", alias(2), ""), 0x82},
		"neither a topic nor":            {publish5(qos1, 1, "", "", ""), 0x82},
		"the CONNECT had none":           {frame(0xe0, "\x00"+list(sessionExpiry(1))), 0x82},
		"sent an AUTH":                   {"\xf0\x00", 0x82},
		"only the broker":                {publish5(0, 0, "$SYS/t", "", ""), 0x87},
		"must be the last level":         {subscribe5("#/t", 0, ""), 0x8f},
		"filters only":                   {publish5(qos1, 1, "t/+", "", ""), 0x90},
		"alias 1 has 2000 bytes":         {publish5(qos1, 1, strings.Repeat("t", 2000), alias(1), ""), 0x90},
		"MQTT5-3.3.2-8":                  {publish5(0, 0, "t", alias(0), ""), 0x94},
		"MQTT5-3.3.2-9":                  {publish5(0, 0, "t", alias(maxAliases+1), ""), 0x94},
		"properties take 20006 bytes":    {publish5(qos1, 1, "t", user("k", strings.Repeat("v", 20_000)), ""), 0x95},
		"over the message limit":         {"\x30\xff\xff\xff\x7f", 0x95},
	} {
		t.Run(reason, func(t *testing.T) {
			s := start(t, route.Config{})
			peer := s.Peer("#")
			client := s.Dial().Send(connect5(clean|withWill, "", "id", will5("", "gone")) + publish5(qos1, 5, "before", "", "kept") + c.input + ping)
			expectDisconnect(t, client.Expect(accepted5(0)+puback(5)), c.code, reason)
			peer.Expect("before", "kept")
			peer.Expect("will", "gone")
		})
	}
}

func TestEveryCloseHasItsCode(t *testing.T) {
	s := start(t, route.Config{Limits: route.Limits{Sessions: 1}})
	first, second := s.client5("id", ""), s.client5("id", "")
	expectDisconnect(t, first, 0x8e, "another client connected")
	expectReason(t, s.Dial().Send(connect5(clean, "", "other", "")), 0x20, "\x00\x97", "limit of 1 sessions")
	s.Router.Quiesce()
	expectReason(t, s.Dial().Send(connect5(clean, "", "id", "")), 0x20, "\x00\x88", "stopping")
	s.Router.Stop(time.Now())
	expectDisconnect(t, second, 0x8b, "stopping")
}

func TestDisconnectNeverPrecedesConnack(t *testing.T) {
	disk := streamtest.NewSlowDisk()
	s := startOn(t, disk)
	disk.Lock()
	defer disk.Unlock()
	c := s.Dial().Send(connect5(clean, sessionExpiry(60), "id", "") + "\xf0\x00")
	expectReason(t, c, 0x20, "\x00\x82", "AUTH")
	c.ExpectEnd()
}

func TestFullDiskIsNamedInPlaceOfAnAcknowledgement(t *testing.T) {
	t.Parallel()
	disk := streamtest.NewSlowDisk()
	disk.Failure = errors.New("the disk is full")
	s := startOn(t, disk)
	publisher := s.client5("publisher", "").Send(publish5(qos1|retain, 1, "t", "", "m"))
	expectDisconnect(t, publisher, 0x83, "the disk is full")
	expectReason(t, s.client5("next", "").Send(publish5(qos1|retain, 1, "t", "", "m")), 0x40, number(1)+"\x83", "the disk is full")
	keeper, old := s.Dial().Send(connect5(clean, sessionExpiry(60), "id", "")), s.keeper("old")
	expectReason(t, keeper, 0x20, "\x00\x88", "the disk is full")
	old.Expect("\x20\x02\x00\x03").ExpectEnd()
}

func TestEveryReasonHasCodesThatItsPacketsAllow(t *testing.T) {
	for reason := route.Protocol; reason <= route.Kicked; reason++ {
		code := codeFor(reason)
		if code == mqttpacket.ImplementationError && reason != route.Storage && reason != route.Dropped {
			t.Errorf("%v has no code of its own", reason)
		}
		if code = connackCode(code); !strings.Contains("\x82\x87\x88\x90\x95\x97", string([]byte{byte(code)})) {
			t.Errorf("a CONNACK would say %#x for %v", code, reason)
		}
	}
}

func TestSlowClientThatStillSendsReachesItsDisconnect(t *testing.T) {
	t.Parallel()
	c := start(t, route.Config{}).client5("id", "").Send("\xf0\x00")
	for range 20 { // after a close, the second would fail
		time.Sleep(40 * time.Millisecond)
		c.Send(ping)
	}
	expectDisconnect(t, c, 0x82, "AUTH")
}

func TestDisconnectNeverSplitsAMessage(t *testing.T) {
	s, dial := streamtest.Piped(t, Front(Options{}))
	c := dial().Send(connect5(clean, "", "id", "") + subscribe5("t", 0, "")).Expect(accepted5(0) + suback5(0))
	defer c.Close()
	payload := strings.Repeat("x", 200_000)
	s.Peer().Send("t", payload)
	message := publish5(0, 0, "t", "", payload)
	c.Expect(message[:10]).Send("\xf0\x00")
	s.Logged("AUTH")
	if rest, err := io.ReadAll(c); err != nil || !strings.HasPrefix(message[10:], string(rest)) {
		t.Errorf("got %q, %v", strings.Trim(string(rest), "x"), err)
	}
}

func TestConnackNamesTheAssignedIDAndTheCappedExpiry(t *testing.T) {
	s := start(t, route.Config{Limits: route.Limits{Absence: time.Hour}})
	const uuidSize = 36
	want := frame(0x20, "\x00\x00"+list(sessionExpiry(3600)+limits5+"\x12"+field(strings.Repeat("?", uuidSize))))
	c := s.Dial().Send(connect5(0, sessionExpiry(-1), "", "")).Expect(want[:len(want)-uuidSize])
	s.Dial().Send(connect5(0, sessionExpiry(3600), c.Take(uuidSize), "")).Expect(accepted5(1))
}

func TestKeepAliveIsCappedForThoseWhoCanBeTold(t *testing.T) {
	t.Parallel()
	s := server{streamtest.Start(t, stream.Config{Front: Front(Options{MaxKeepAlive: time.Second})}, route.Config{})}
	old := s.client()
	greet := func(keepAlive int) *streamtest.Client {
		return s.Dial().Send(frame(0x10, field("MQTT")+"\x05\x02"+number(keepAlive)+list("")+field(strconv.Itoa(keepAlive))))
	}
	capped := frame(0x20, "\x00\x00"+list("\x13"+number(1)+limits5))
	for _, c := range []*streamtest.Client{greet(0).Expect(capped), greet(1).Expect(accepted5(0)), greet(600).Expect(capped)} {
		expectDisconnect(t, c, 0x8d, "nothing was heard from it for 1.5s")
	}
	old.Send(ping).Expect(pong)
}

func TestCleanStartAndSessionExpiryAreApart(t *testing.T) {
	s := start(t, route.Config{})
	for _, step := range []struct {
		flags, present byte
		expiry         int
		farewell       string
	}{
		{clean, 0, 60, ""},
		{0, 1, 60, ""},
		{clean, 0, 60, ""}, // discards it, and keeps the new one
		{0, 1, 0, ""},      // resumes it for the last time
		{0, 0, 60, sessionExpiry(0)},
		{0, 0, 60, sessionExpiry(1)},
	} {
		s.Dial().Send(connect5(step.flags, sessionExpiry(step.expiry), "id", "")).Expect(accepted5(step.present)).
			Send(frame(0xe0, "\x00"+list(step.farewell))).ExpectEnd()
	}
	s.Until("it has expired", func(s route.Stats) bool { return s.Sessions == 0 })
}

func TestWillKeepsItsPropertiesAndItsDelay(t *testing.T) {
	t.Parallel()
	s := start(t, route.Config{})
	watcher := s.client5("watcher", "").Send(subscribe5("will", 0, "")).Expect(suback5(0))
	leave := func(name, session, will string) *streamtest.Client {
		c := s.Dial().Send(connect5(withWill, session, name, will5(will, name)))
		nextPacket(c)
		return c
	}
	leave("polite", "", "").Send("\xe0\x01\x00").ExpectEnd()
	leave("asked", "", user("a", "1")+willDelay(60)+user("b", "2")+messageExpiry(60)).Send(withWill5).ExpectEnd()
	watcher.Expect(publish5(0, 0, "will", messageExpiry(60)+user("a", "1")+user("b", "2"), "asked")) // as its session has ended

	leave("returned", sessionExpiry(60), willDelay(1)).Send(withWill5).ExpectEnd()
	leave("returned", sessionExpiry(60), "")
	left := time.Now()
	leave("late", sessionExpiry(60), willDelay(1)).Close()
	if watcher.Expect(publish5(0, 0, "will", "", "late")); time.Since(left) < time.Second-2*time.Millisecond { // the router counts whole ones
		t.Errorf("the will came after %v", time.Since(left))
	}
}
