package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	ownerHeader = "Pipit-Owner"

	// tombstoneLife is how long the empty value that stands for a deleted key stays.
	tombstoneLife = "1m"
)

// entry is a message of the stream. For a key, seq is its revision, and 0 if it has none.
type entry struct {
	seq     uint64
	subject string
	header  nats.Header
	value   []byte
	stored  time.Time
}

func (e *entry) owner() string { return e.header.Get(ownerHeader) }

// keyed returns the write that replaces a key's value, or with none, deletes it.
func keyed(subject string, value []byte) *nats.Msg {
	write := &nats.Msg{Subject: subject, Data: value, Header: nats.Header{jetstream.MsgRollup: {jetstream.MsgRollupSubject}}}
	if len(value) == 0 {
		write.Header.Set(jetstream.MsgTTLHeader, tombstoneLife)
	}
	return write
}

func owned(write *nats.Msg, owner string) *nats.Msg {
	write.Header.Set(ownerHeader, owner)
	return write
}

func expecting(write *nats.Msg, revision uint64) *nats.Msg {
	write.Header.Set(jetstream.ExpectedLastSubjSeqHeader, strconv.FormatUint(revision, 10))
	return write
}

// get reads a key from the stream's leader.
func (m *member) get(ctx context.Context, subject string) (*entry, error) {
	ctx, cancel := context.WithTimeout(ctx, m.config.timeout())
	defer cancel()
	raw, err := m.stream.GetLastMsgForSubject(ctx, subject)
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return &entry{subject: subject}, nil
	} else if err != nil {
		return nil, err
	}
	return &entry{raw.Sequence, subject, raw.Header, raw.Data, raw.Time}, nil
}

// put returns where JetStream has stored a write. After an error, it may have or not.
func (m *member) put(ctx context.Context, write *nats.Msg, timeout time.Duration) (seq uint64, err error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	reply, err := m.conn.RequestMsgWithContext(ctx, write)
	if err != nil {
		return 0, err
	}
	var ack struct {
		Error *jetstream.APIError `json:"error"`
		Seq   uint64              `json:"seq"`
	}
	switch err := json.Unmarshal(reply.Data, &ack); {
	case ack.Error != nil:
		return 0, ack.Error
	case err != nil || ack.Seq == 0:
		return 0, fmt.Errorf("%.80q is not JetStream's acknowledgement", reply.Data)
	}
	return ack.Seq, nil
}

// swap is compare-and-set.
func (m *member) swap(ctx context.Context, old *entry, write *nats.Msg) (seq uint64, err error) {
	return m.put(ctx, expecting(write, old.seq), m.config.timeout())
}
