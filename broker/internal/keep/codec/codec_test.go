package codec

import (
	"bytes"
	"reflect"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/queue"
)

var (
	sharedBytes = []byte{1, 'u', 1, 2, 10, 11, 3, 1, 0, 4, 5, 6, 7, 0, 8, 9, 1, 12, 1, 13}
	localBytes  = []byte{1, 'n', 1, 'u', 3, 5, 7, 8, 10, 11, 1, 12, 1, 13, 14}
	spanBytes   = []byte{2, 1, 'a', 1, 2, 0, 1, 'b', 0, 3, 5}
	directBytes = []byte{1, 2, 3, 5, 6, 2, 1, 't', 1, 'p'}
	entryBytes  = []byte{2, 3, 1, 4, 6, 6, 2, 1, 't', 1, 'p'}
	willBytes   = []byte{1, 'u', 1, 't', 1, 'p', 5, 2}
)

func stays[T route.Options | Session | Direct | Entry | Will | []Span](t *testing.T, value T, wrote, want []byte, parse func([]byte) (T, error)) {
	t.Helper()
	if back, err := parse(want); !bytes.Equal(wrote, want) || err != nil || !reflect.DeepEqual(back, value) {
		t.Errorf("%+v is written as %v, want %v; that reads as %+v, %v", value, wrote, want, back, err)
	}
}

// Released brokers wrote these bytes, and read them.
func TestFormat1Stays(t *testing.T) {
	both := Session{User: "u", ID: 3, Acked: 7, Lost: 8, Stream: 10, Accepted: 11, Once: route.NewSet[uint16](12), Received: route.NewSet[uint64](13)}
	shared, local := both, both
	shared.Through, shared.Left, shared.WillDelay, shared.HasFilters = 4, time.UnixMilli(1), 2*time.Millisecond, true
	shared.Position, shared.Offered, shared.LastDirect = queue.Position{Seq: 5, Direct: 6}, Unknown, 9
	local.Name, local.Position.Seq, local.Handled = "n", 5, 14
	stays(t, shared, shared.AppendShared(nil), sharedBytes, ParseSharedSession)
	stays(t, local, local.AppendLocal(nil), localBytes, ParseLocalSession)

	message := Message{6, 2, "t", []byte("p")}
	spans := []Span{{"a", 1, 2, Unknown}, {"b", 0, 3, 4}}
	direct := Direct{1, queue.Position{Seq: 2, Direct: 3}, NewFlags(1, true), message}
	entry := Entry{[]Recipient{{3, NewFlags(1, false)}, {4, NewFlags(2, true)}}, message}
	will := Will{"u", route.Will{Topic: "t", Payload: []byte("p"), QoS: 1, Retain: true}, 2 * time.Millisecond}
	stays(t, spans, AppendSpans(nil, spans), spanBytes, ParseSpans)
	stays(t, direct, direct.Append(nil), directBytes, ParseDirect)
	stays(t, entry, entry.Append(nil), entryBytes, ParseEntry)
	stays(t, will, will.Append(nil), willBytes, ParseWill)

	lossy := route.Options{QoS: 1, Lossy: true}
	stays(t, lossy, AppendOptions(nil, lossy), []byte{1, 1}, ParseOptions)
	if o, err := ParseOptions([]byte{2}); err != nil || o != (route.Options{QoS: 2}) {
		t.Errorf("a filter with only its QoS reads as %+v, %v", o, err)
	}
}

func comesBack[T Session | Direct | Entry | []Span](t *testing.T, value []byte, parse func([]byte) (T, error), write func(T, []byte) []byte) {
	if first, err := parse(value); err == nil {
		written := write(first, nil)
		if second, err := parse(written); err != nil || !bytes.Equal(write(second, nil), written) {
			t.Errorf("%+v comes back as %+v, %v", first, second, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range [][]byte{sharedBytes, localBytes, spanBytes, directBytes, entryBytes, willBytes} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value []byte) {
		comesBack(t, value, ParseLocalSession, func(s Session, dst []byte) []byte { return s.AppendLocal(dst) })
		comesBack(t, value, ParseSharedSession, func(s Session, dst []byte) []byte {
			s.WillDelay = 0 // a damaged one can overflow
			return s.AppendShared(dst)
		})
		comesBack(t, value, ParseSpans, func(spans []Span, dst []byte) []byte { return AppendSpans(dst, spans) })
		comesBack(t, value, ParseDirect, Direct.Append)
		comesBack(t, value, ParseEntry, Entry.Append)
		if w, err := ParseWill(value); err == nil && len(w.Topic)+len(w.Payload) >= len(value) {
			t.Errorf("%d bytes gave %+v", len(value), w)
		}
	})
}
