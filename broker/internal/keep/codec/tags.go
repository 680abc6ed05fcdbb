package codec

import (
	"cmp"
	"iter"

	"github.com/pipit-iot/pipit/broker/internal/route/match"
)

// tag names a field that is stored as its tag, its length and its bytes. A zero value
// is left out, and a reader skips a tag that it does not know.
type tag uint64

// A tag's number never changes, and is never used again.
const (
	propertiesTag  tag = 1
	expiresTag     tag = 2 // an instant
	userTag        tag = 3
	idsTag         tag = 4 // one list of subscription identifiers for each recipient
	expiryTag      tag = 5 // milliseconds
	delayTag       tag = 6
	willDueTag     tag = 7
	leftTag        tag = 8
	idTag          tag = 9
	noLocalTag     tag = 10
	keepRetainTag  tag = 11
	sharedTag      tag = 12
	spanOptionsTag tag = 13
	offeredTag     tag = 14
)

func appendField[T string | []byte](dst []byte, t tag, value T) []byte {
	if len(value) == 0 {
		return dst
	}
	return appendText(appendNumbers(dst, uint64(t)), value)
}

func appendNumberField(dst []byte, t tag, n uint64) []byte {
	if n == 0 {
		return dst
	}
	return appendField(dst, t, appendNumbers(make([]byte, 0, 10), n))
}

// fields yields the rest of the record, with a reader for each field.
func (r *reader) fields() iter.Seq2[tag, *reader] {
	return func(yield func(tag, *reader) bool) {
		for more := true; more && len(r.rest) > 0; {
			t, field := tag(r.number()), reader{rest: r.bytes()}
			more = yield(t, &field)
			r.err = cmp.Or(r.err, field.err)
		}
	}
}

func appendIDs(dst []byte, ids *match.IDs) []byte {
	if ids == nil {
		return append(dst, 0)
	}
	dst = appendNumbers(dst, uint64(len(*ids)))
	for _, id := range *ids {
		dst = appendNumbers(dst, uint64(id))
	}
	return dst
}

func (r *reader) ids() *match.IDs {
	var ids match.IDs
	for range r.length() {
		ids = append(ids, uint32(r.number()))
	}
	if ids == nil {
		return nil
	}
	return &ids
}
