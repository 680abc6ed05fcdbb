package codec

import (
	"bytes"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
	"github.com/pipit-iot/pipit/broker/internal/route/match"
	"github.com/pipit-iot/pipit/broker/internal/route/queue"
)

var (
	sharedBytes = []byte{1, 'u', 1, 2, 10, 11, 3, 1, 0, 4, 5, 6, 7, 0, 8, 9, 1, 12, 1, 13}
	localBytes  = []byte{1, 'n', 1, 'u', 3, 5, 7, 8, 10, 11, 1, 12, 1, 13, 14}
	spanBytes   = []byte{2, 1, 'a', 1, 2, 0, 1, 'b', 0, 3, 5}
	directBytes = []byte{1, 2, 3, 5, 6, 2, 1, 't', 1, 'p'}
	entryBytes  = []byte{2, 3, 1, 4, 6, 6, 2, 1, 't', 1, 'p'}
	willBytes   = []byte{1, 'u', 1, 't', 1, 'p', 5, 2}

	messageTags = []byte{1, 1, 'x', 2, 1, 20, 3, 1, 'u'}
	optionTags  = []byte{9, 1, 7, 10, 1, 1, 11, 1, 1, 12, 1, 1}
	unknownTag  = []byte{100, 2, 0xff, 0xff}
)

type record interface {
	route.Options | Session | Direct | Entry | Will | Member | []Span
}

func stays[T record](t *testing.T, value T, wrote, want []byte, parse func([]byte) (T, error)) {
	t.Helper()
	if back, err := parse(want); !bytes.Equal(wrote, want) || err != nil || !reflect.DeepEqual(back, value) {
		t.Errorf("%+v is written as %v, want %v; that reads as %+v, %v", value, wrote, want, back, err)
	}
	if back, err := parse(slices.Concat(want, unknownTag)); err != nil || !reflect.DeepEqual(back, value) {
		t.Errorf("with a later release's field, %+v reads as %+v, %v", value, back, err)
	}
	if _, err := parse(slices.Concat(want, unknownTag[:3])); err == nil {
		t.Errorf("%+v is read with half a field after it", value)
	}
}

type samples struct {
	shared, local Session
	spans         []Span
	direct        Direct
	entry         Entry
	will          Will
}

func format1() (s samples) {
	both := Session{User: "u", ID: 3, Acked: 7, Lost: 8, Stream: 10, Accepted: 11, Once: route.NewSet[uint16](12), Received: route.NewSet[uint64](13)}
	s.shared, s.local = both, both
	s.shared.Through, s.shared.Left, s.shared.WillDelay, s.shared.HasFilters = 4, time.UnixMilli(1), 2*time.Millisecond, true
	s.shared.Position, s.shared.Offered, s.shared.LastDirect = queue.Position{Seq: 5, Direct: 6}, Unknown, 9
	s.local.Name, s.local.Position.Seq, s.local.Handled, s.local.Offered = "n", 5, 14, Unknown

	message := Message{Made: 6, QoS: 2, Topic: "t", Payload: []byte("p")}
	s.spans = []Span{{"a", route.Options{QoS: 1}, 2, Unknown}, {"b", route.Options{}, 3, 4}}
	s.direct = Direct{1, queue.Position{Seq: 2, Direct: 3}, FlagsOf(queue.Entry{QoS: 1, Marks: queue.Retained}), nil, message}
	s.entry = Entry{[]Recipient{{3, FlagsOf(queue.Entry{QoS: 1}), nil}, {4, FlagsOf(queue.Entry{QoS: 2, Marks: queue.Retained}), nil}}, message}
	s.will = Will{"u", route.Will{Topic: "t", Payload: []byte("p"), QoS: 1, Retain: true}, 2 * time.Millisecond}
	return s
}

// Released brokers wrote these bytes.
func TestFormat1Stays(t *testing.T) {
	s := format1()
	stays(t, s.shared, s.shared.AppendShared(nil), sharedBytes, ParseSharedSession)
	stays(t, s.local, s.local.AppendLocal(nil), localBytes, ParseLocalSession)
	stays(t, s.spans, AppendSpans(nil, s.spans), spanBytes, ParseSpans)
	stays(t, s.direct, s.direct.Append(nil), directBytes, ParseDirect)
	stays(t, s.entry, s.entry.Append(nil), entryBytes, ParseEntry)
	stays(t, s.will, s.will.Append(nil), willBytes, ParseWill)

	lossy := route.Options{QoS: 1, Lossy: true}
	stays(t, lossy, AppendOptions(nil, lossy), []byte{1, 1}, ParseOptions)
	if o, err := ParseOptions([]byte{2}); err != nil || o != (route.Options{QoS: 2}) {
		t.Errorf("a filter with only its QoS reads as %+v, %v", o, err)
	}
	if short, err := ParseLocalSession(localBytes[:len(localBytes)-1]); err != nil || short.Handled != 0 || short.Acked != 7 {
		t.Errorf("a session that ends before Handled reads as %+v, %v", short, err)
	}
}

func TestFormat2Stays(t *testing.T) {
	s := format1()
	s.shared.Expiry, s.shared.WillDue = 21*time.Millisecond, time.UnixMilli(22)
	stays(t, s.shared, s.shared.AppendShared(nil), slices.Concat([]byte{0xff, 0xff, 0xff, 0xff, 0x0f}, sharedBytes, []byte{5, 1, 21, 7, 1, 22}), ParseSharedSession)
	s.local.Expiry, s.local.Left, s.local.Offered = 21*time.Millisecond, time.UnixMilli(23), 0
	stays(t, s.local, s.local.AppendLocal(nil), slices.Concat(localBytes, []byte{5, 1, 21, 8, 1, 23, 14, 1, 1}), ParseLocalSession)

	options := route.Options{ID: 7, NoLocal: true, KeepRetain: true, Shared: true}
	stays(t, options, AppendOptions(nil, options), slices.Concat([]byte{0, 0}, optionTags), ParseOptions)
	member := Member{3, "f", Present, true, "b", "u", "n", options}
	stays(t, member, member.Append(nil), slices.Concat([]byte{3, 2, 1, 1, 'f', 1, 'b', 1, 'u', 1, 'n', 0, 0}, optionTags), ParseMember)
	s.spans[1].Options = options
	stays(t, s.spans, AppendSpans(nil, s.spans), slices.Concat(spanBytes, []byte{13, 18, 2, 1, 0, 14, 0, 0}, optionTags), ParseSpans)

	s.direct.Extras, s.direct.User, s.direct.IDs = queue.Extras{Properties: []byte("x"), Expires: 20}, "u", &match.IDs{30, 31}
	stays(t, s.direct, s.direct.Append(nil), slices.Concat(directBytes, messageTags, []byte{4, 3, 2, 30, 31}), ParseDirect)
	s.entry.Message, s.entry.Recipients[1].IDs = s.direct.Message, &match.IDs{30}
	stays(t, s.entry, s.entry.Append(nil), slices.Concat(entryBytes, messageTags, []byte{4, 3, 0, 1, 30}), ParseEntry)
	if flags := FlagsOf(queue.Entry{QoS: 1, Marks: queue.Retain}); flags != 9 || flags.Entry(nil, nil).Marks != queue.Retain {
		t.Errorf("a kept retain flag is stored as %d", flags)
	}

	s.will.Properties, s.will.Expiry, s.will.Delay, s.will.Due = []byte("x"), 21*time.Millisecond, 24*time.Millisecond, 22
	stays(t, s.will, s.will.Append(nil), slices.Concat(willBytes, []byte{1, 1, 'x', 5, 1, 21, 6, 1, 24, 7, 1, 22}), ParseWill)
}

func comesBack[T record](t *testing.T, value []byte, parse func([]byte) (T, error), write func(T, []byte) []byte) {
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
		f.Add(slices.Concat(seed, messageTags, optionTags, []byte{4, 2, 1, 30}))
	}
	f.Fuzz(func(t *testing.T, value []byte) {
		comesBack(t, value, ParseLocalSession, func(s Session, dst []byte) []byte {
			s.Expiry = 0 // a damaged one can overflow
			return s.AppendLocal(dst)
		})
		comesBack(t, value, ParseSharedSession, func(s Session, dst []byte) []byte {
			s.WillDelay, s.Expiry = 0, 0
			return s.AppendShared(dst)
		})
		comesBack(t, value, ParseSpans, func(spans []Span, dst []byte) []byte { return AppendSpans(dst, spans) })
		comesBack(t, value, ParseDirect, Direct.Append)
		comesBack(t, value, ParseMember, Member.Append)
		comesBack(t, value, ParseEntry, Entry.Append)
		if w, err := ParseWill(value); err == nil && len(w.Topic)+len(w.Payload) >= len(value) {
			t.Errorf("%d bytes gave %+v", len(value), w)
		}
	})
}
