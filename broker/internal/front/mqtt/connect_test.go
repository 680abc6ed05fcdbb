package mqtt

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/front/stream"
	"github.com/pipit-iot/pipit/broker/internal/front/stream/streamtest"
	"github.com/pipit-iot/pipit/broker/internal/route"
)

func TestInputSplitAtEveryByte(t *testing.T) {
	long := strings.Repeat("x", 200)
	streamtest.SplitAtEveryByte(t, Front(Options{}),
		connect(clean|withWill|withUser|withPassword, 60, "id", "will", "gone", "user", "secret")+
			publish(0, 0, "a", "")+publish(qos1, 1, "a", long)+publish(qos2, 2, "a", "é")+pubrel(2)+puback(7)+ping+
			frame(0xa2, number(3)+field("b"))+subscribe("c/+", 1)+publish(0, 0, "c/d", long),
		accepted+puback(1)+pubrec(2)+pubcomp(2)+pong+frame(0xb0, number(3))+suback(1)+publish(0, 0, "c/d", long))
}

func TestGreetingsThatAreTurnedAway(t *testing.T) {
	for name, c := range map[string]struct{ input, answer, logged string }{
		"MQTT 6":             {frame(0x10, field("MQTT")+"\x06\x02\x00\x3c\x00"+field("id")), "\x20\x02\x00\x01", "protocol level 6"},
		"header flags":       {"\x12" + connect(clean, 0, "id")[1:], "", "MQTT-2.2.2-2"},
		"another protocol":   {frame(0x10, field("hj")+"\x04\x02\x00\x00"+field("id")), "", "MQTT-3.1.2-1"},
		"HTTP":               {"GET / HTTP/1.1\r\n\r\n", "", "an HTTP request"},
		"no CONNECT":         {ping, "", "MQTT-3.1.0-1"},
		"reserved flag":      {connect(clean|1, 0, "id"), "", "MQTT-3.1.2-3"},
		"QoS with no will":   {connect(clean|0x08, 0, "id"), "", "MQTT-3.1.2-13"},
		"retain, no will":    {connect(clean|willRetained, 0, "id"), "", "MQTT-3.1.2-15"},
		"will at QoS 3":      {connect(withWill|0x18, 0, "id", "t", "m"), "", "MQTT-3.1.2-14"},
		"will to a filter":   {connect(withWill, 0, "id", "#", "m"), "", "section 4.7"},
		"password alone":     {connect(withPassword, 0, "id", "secret"), "", "MQTT-3.1.2-22"},
		"missing field":      {connect(withUser, 0, "id"), "", "ends before its user name"},
		"extra field":        {connect(0, 0, "id", "user"), "", "MQTT-3.1.4-1"},
		"id not UTF-8":       {connect(0, 0, "\xed\xa0\x80"), "", "MQTT-1.5.3-1"},
		"id with a NUL":      {connect(0, 0, "a\x00"), "", "MQTT-1.5.3-2"},
		"no id to keep":      {connect(0, 0, ""), "\x20\x02\x00\x02", "MQTT-3.1.3-8"},
		"id too long":        {connect(0, 0, strings.Repeat("i", 513)), "\x20\x02\x00\x02", "limited to 512"},
		"will under $SYS":    {connect(withWill, 0, "id", "$SYS/x", "m"), "\x20\x02\x00\x05", "only the broker"},
		"a claim of 256 MiB": {"\x10\xff\xff\xff\x7f", "", "over the limit"},
	} {
		t.Run(name, func(t *testing.T) {
			s := start(t, route.Config{})
			s.Dial().Send(c.input + publish(0, 0, "t", "m")).Expect(c.answer).ExpectEnd()
			s.Logged(c.logged)
			if stats := s.Router.Stats(); stats.Connections+stats.Received != 0 {
				t.Errorf("it got in: %+v", stats)
			}
		})
	}
}

func TestViolationEndsTheConnectionAndPublishesTheWill(t *testing.T) {
	for logged, input := range map[string]string{
		"MQTT-3.1.0-2":           connect(clean, 0, "id"),
		"MQTT-3.3.1-4":           publish(qos1|qos2, 1, "t", ""),
		"MQTT-3.3.1-2":           publish(dup, 0, "t", ""),
		"MQTT-2.3.1-1":           publish(qos1, 0, "t", ""),
		"filters only":           publish(qos1, 1, "t/+", ""),
		"it is empty":            publish(0, 0, "", ""),
		"not UTF-8":              publish(0, 0, "\xff", ""),
		"only the broker":        publish(qos1, 1, "$SYS/t", ""),
		"over the limit of 100":  publish(qos1, 1, "t", strings.Repeat("x", 101)),
		"over the message limit": "\x30\xff\xff\xff\x7f",
		"more than 4 bytes":      "\x30\x80\x80\x80\x80",
		"ends before its topic":  "\x30\x03\x00\x02t",
		"MQTT-3.6.1-1":           "\x60\x02\x00\x01",
		"MQTT-3.8.1-1":           "\x80\x00",
		"MQTT-3.10.1-1":          "\xa0\x00",
		"MQTT-3.14.1-1":          "\xe1\x00",
		"MQTT-3.8.3-3":           frame(0x82, number(1)),
		"MQTT-3.10.3-2":          frame(0xa2, number(1)),
		"MQTT-3-8.3-4":           subscribe("t", 3),
		"must be the last level": subscribe("#/t", 0),
		"may not send a SUBACK":  suback(0),
		"reserved type 15":       "\xf0\x00",
		"body of 1 bytes, not 0": "\xe0\x01\x00",
		"body of 3 bytes, not 2": "\x40\x03\x00\x01\x00",
	} {
		t.Run(logged, func(t *testing.T) {
			s := start(t, route.Config{Limits: route.Limits{Message: 100}})
			peer := s.Peer("#")
			s.Dial().Send(connect(clean|withWill, 0, "id", "will", "gone") + publish(qos1, 5, "before", "kept") + input + ping).
				Expect(accepted + puback(5)).ExpectEnd()
			s.Logged(logged)
			peer.Expect("before", "kept")
			peer.Expect("will", "gone")
		})
	}
}

func TestWillFollowsEveryEndButADisconnect(t *testing.T) {
	s := start(t, route.Config{})
	peer := s.Peer("will")
	leave := func(keepAlive int, will string) *streamtest.Client {
		return s.Dial().Send(connect(clean|withWill|willRetained, keepAlive, "id", "will", will)).Expect(accepted)
	}
	leave(0, "polite").Send(disconnect).ExpectEnd()
	leave(0, "dropped").Close()
	peer.Expect("will", "dropped")
	first, second := leave(0, "taken over"), leave(1, "silent")
	first.ExpectEnd()
	peer.Expect("will", "taken over")

	time.Sleep(300 * time.Millisecond) // so that the ping has to move the deadline
	pinged := time.Now()
	second.Send(ping).Expect(pong).ExpectEnd()
	if silence := time.Since(pinged); silence < 1500*time.Millisecond {
		t.Errorf("dropped after %v, before one and a half keep-alives", silence)
	}
	s.Logged("nothing was heard from it for 1.5s")
	s.subscriber("will", 0).Expect(publish(retain, 0, "will", "silent"))
}

func TestSessionPresent(t *testing.T) {
	s := start(t, route.Config{})
	s.keeper("id").Expect(accepted)
	s.keeper("id").Expect(resumed)
	s.Dial().Send(frame(0x10, field("MQIsdp")+"\x03\x00\x00\x00"+field("id"))).Expect(accepted) // 3.1 has no such flag
	s.Dial().Send(connect(clean, 0, "id")).Expect(accepted)
	s.keeper("id").Expect(accepted)
}

func TestEmptyIDsTakeNobodyOver(t *testing.T) {
	s := start(t, route.Config{Limits: route.Limits{Sessions: 2}})
	first, second := s.client(), s.client()
	s.Dial().Send(connect(clean, 0, "")).Expect("\x20\x02\x00\x03").ExpectEnd()
	first.Send(ping).Expect(pong)
	second.Send(ping).Expect(pong)
}

func TestReplayRetained(t *testing.T) {
	for _, replay := range []bool{false, true} {
		s := server{streamtest.Start(t, stream.Config{Front: Front(Options{ReplayRetained: replay})}, route.Config{})}
		status := publish(retain, 0, "iot_B3/status", "online")
		s.keeper("checker").Send(status + subscribe("+/status", 0)).Expect(accepted + suback(0) + status)
		c := s.keeper("checker").Expect(resumed)
		if replay {
			c.Expect(status)
		}
		c.ExpectSilence()
	}
}

// oneUser lets ann in, to every topic but one.
type oneUser struct{ forbidden string }

func (oneUser) Authenticate(_ context.Context, login route.Login) error {
	if login.Password != "secret" {
		return errors.New("wrong user or password")
	}
	return nil
}

func (u oneUser) Rights(user, _ string) route.Rights {
	if user != "ann" {
		return nil
	}
	return u
}

func (oneUser) Credential(string) string          { return "" }
func (u oneUser) MayPublish(topic string) bool    { return topic != u.forbidden }
func (u oneUser) MayReadAll(filter string) bool   { return u.MaySubscribe(filter) }
func (oneUser) MayOperate() bool                  { return false }
func (oneUser) Quota() route.Quota                { return route.Quota{} }
func (u oneUser) MaySubscribe(filter string) bool { return filter != u.forbidden }
func (u oneUser) MayRead(topic string) bool       { return topic != u.forbidden }

func login(password string) string {
	return connect(clean|withUser|withPassword, 0, "", "ann", password)
}

func TestPolicy(t *testing.T) {
	s := start(t, route.Config{})
	s.Router.SetPolicy(time.Now(), oneUser{"private"})
	s.Dial().Send(connect(clean, 0, "")).Expect("\x20\x02\x00\x05").ExpectEnd()
	s.Dial().Send(login("guess")).Expect("\x20\x02\x00\x05").ExpectEnd()
	s.Dial().Send(login("secret") + frame(0x82, number(9)+field("a")+"\x02"+field("private")+"\x01"+field("b")+"\x00")).
		Expect(accepted + suback(2, 0x80, 0)).
		Send(publish(qos1, 1, "private", "m")).ExpectEnd()
}
