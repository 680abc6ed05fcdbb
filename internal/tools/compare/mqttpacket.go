package main

import (
	"bytes"
	"encoding/binary"
)

// The first bytes of MQTT packets, with the flags for QoS 1.
const (
	mqttConnect   = 0x10
	mqttConnack   = 0x20
	mqttPublish   = 0x32
	mqttPuback    = 0x40
	mqttSubscribe = 0x82
	mqttSuback    = 0x90
)

func appendHeader(b []byte, first byte, length int) []byte {
	return binary.AppendUvarint(append(b, first), uint64(length))
}

func appendString(b []byte, s string) []byte {
	return append(binary.BigEndian.AppendUint16(b, uint16(len(s))), s...)
}

func appendConnect(b []byte, name string) []byte {
	const version, cleanSession, noKeepAlive = 4, 2, 0
	body := append(appendString(nil, "MQTT"), version, cleanSession)
	body = appendString(binary.BigEndian.AppendUint16(body, noKeepAlive), name)
	return append(appendHeader(b, mqttConnect, len(body)), body...)
}

func appendPublish(b []byte, id uint16, topic string, payload []byte) []byte {
	b = appendString(appendHeader(b, mqttPublish, 2+len(topic)+2+len(payload)), topic)
	return append(binary.BigEndian.AppendUint16(b, id), payload...)
}

func appendSubscribe(b []byte, id uint16, filters []string) []byte {
	const qos = 1
	body := binary.BigEndian.AppendUint16(nil, id)
	for _, filter := range filters {
		body = append(appendString(body, filter), qos)
	}
	return append(appendHeader(b, mqttSubscribe, len(body)), body...)
}

type mqttPacket struct {
	first byte
	body  []byte
}

// cutPacket splits the first packet from b, if all of it is there.
func cutPacket(b []byte) (p mqttPacket, rest []byte, ok bool) {
	if len(b) < 2 {
		return mqttPacket{}, b, false
	}
	length, n := binary.Uvarint(b[1:])
	if n <= 0 || length > uint64(len(b)-1-n) {
		return mqttPacket{}, b, false
	}
	end := 1 + n + int(length)
	return mqttPacket{b[0], b[1+n : end]}, b[end:], true
}

// splitWholePackets is a bufio.SplitFunc whose token is every whole packet that has arrived.
func splitWholePackets(data []byte, _ bool) (advance int, token []byte, err error) {
	rest, ok := data, true
	for ok {
		_, rest, ok = cutPacket(rest)
	}
	if advance = len(data) - len(rest); advance > 0 {
		token = data[:advance]
	}
	return advance, token, nil
}

// message accepts only a first delivery at QoS 1.
func (p mqttPacket) message() (id uint16, payload []byte, ok bool) {
	if p.first != mqttPublish || len(p.body) < 2 {
		return 0, nil, false
	}
	afterTopic := 2 + int(binary.BigEndian.Uint16(p.body))
	if len(p.body) < afterTopic+2 {
		return 0, nil, false
	}
	return binary.BigEndian.Uint16(p.body[afterTopic:]), p.body[afterTopic+2:], true
}

// grants reports whether p answers a request with all that was asked.
func (p mqttPacket) grants() bool {
	switch p.first {
	case mqttConnack:
		return len(p.body) == 2 && p.body[1] == 0
	case mqttPuback:
		return len(p.body) == 2
	case mqttSuback:
		return len(p.body) > 2 && bytes.Count(p.body[2:], []byte{1}) == len(p.body)-2
	}
	return false
}
