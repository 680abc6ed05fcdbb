// Package operation owns the bytes of an operator's requests and of the broker's
// answers, which travel as ordinary messages. It must not know what a verb does.
//
// A Request is published to Topic(verb), as JSON. Its Answer may be longer than a
// message, so it comes on AnswerTopic in pieces, and an empty message ends it.
package operation

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"unicode/utf8"
)

// The verbs.
const (
	Clients = "clients"
	Kick    = "kick"
	Clear   = "clear"
)

// maxRequest leaves room for the longest name or filter, with every byte escaped.
const maxRequest = 8 << 10

// Topic is where a verb's requests go.
func Topic(verb string) string { return "$SYS/control/" + verb }

// AnswerTopic needs no subscription, and reaches only the connection that asked.
const AnswerTopic = "$SYS/control/answer"

// Request is the payload of a request.
type Request struct {
	// For Kick.
	Name    Name `json:"name,omitempty"`
	Discard bool `json:"discard,omitempty"` // end the session too, even if its client is away

	// For Clear.
	Filter string `json:"filter,omitempty"`
}

// ParseRequest refuses a field that it does not know, as that may be meant to narrow
// what is deleted. An empty payload is an empty request.
func ParseRequest(payload []byte) (r Request, err error) {
	if len(payload) == 0 {
		return r, nil
	} else if len(payload) > maxRequest {
		return r, fmt.Errorf("a request is limited to %d bytes", maxRequest)
	}
	decoder := json.NewDecoder(bytes.NewReader(payload))
	decoder.DisallowUnknownFields()
	if err = decoder.Decode(&r); err == nil && len(bytes.TrimSpace(payload[decoder.InputOffset():])) > 0 {
		err = errors.New("something follows the object")
	}
	if err != nil {
		return Request{}, fmt.Errorf("the request is malformed: %.200s", err.Error())
	}
	return r, nil
}

// Answer says what came of a request.
type Answer struct {
	Error    string    `json:"error,omitempty"`
	Sessions []Session `json:"sessions,omitempty"`
	// Connected says that a kick ended a connection.
	Connected bool `json:"connected,omitempty"`
	// Cleared counts retained messages, also those that went before an Error.
	Cleared int `json:"cleared,omitempty"`
}

// Session is one line of the list of clients.
type Session struct {
	Name       Name   `json:"name"`
	User       string `json:"user"`
	Connected  bool   `json:"connected"`
	Persistent bool   `json:"persistent"`
	// These three describe the connection. Broker is set only with NATS.
	Protocol string `json:"protocol,omitempty"`
	Address  string `json:"address,omitempty"`
	Broker   string `json:"broker,omitempty"`
	// Away is how many seconds ago the client left.
	Away int64 `json:"away_seconds,omitempty"`

	Filters     []string `json:"filters"`
	Queued      int      `json:"queued"`
	QueuedBytes int64    `json:"queued_bytes"`
	// QueuedMore says that more may wait in NATS than is counted.
	QueuedMore bool `json:"queued_more,omitempty"`
}

// Name is a client's name, which need not be UTF-8. JSON's strings must be, so such a
// one is written as {"base64":"..."}.
type Name string

type encodedName struct {
	Base64 []byte `json:"base64"`
}

func (n Name) MarshalJSON() ([]byte, error) {
	if utf8.ValidString(string(n)) {
		return json.Marshal(string(n))
	}
	return json.Marshal(encodedName{[]byte(n)})
}

func (n *Name) UnmarshalJSON(data []byte) error {
	if !bytes.HasPrefix(data, []byte("{")) {
		return json.Unmarshal(data, (*string)(n))
	}
	var encoded encodedName
	err := json.Unmarshal(data, &encoded)
	*n = Name(encoded.Base64)
	return err
}
