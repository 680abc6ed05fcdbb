package wire

import (
	"encoding/binary"
	"math"
	"time"
)

const (
	// MaxProperties is the most bytes that a message's properties may take.
	MaxProperties = 16 << 10
	// MaxExpiry is the longest expiry, as in MQTT 5. A longer one is cut to it.
	MaxExpiry = math.MaxUint32 * time.Second
)

var errNoExpiry = malformed("EXPIRY record: it is 0")

// AppendPropertiesLength appends what the body of a message with FlagProperties
// begins with. The properties follow it, and then the payload.
func AppendPropertiesLength(dst, properties []byte) []byte {
	return binary.AppendUvarint(dst, uint64(len(properties)))
}

// CutProperties splits the body of a whole message with FlagProperties. It does not
// look into the properties, which have MQTT 5's encoding.
func CutProperties(body []byte) (properties, payload []byte, err error) { return cutField(body) }

// ExpiryRecord returns the record that gives the next message so long to live.
// That must be above 0.
func ExpiryRecord(left time.Duration) Record { return NumberRecord(RecordExpiry, expiryToWire(left)) }

// Expiry reads the body of a record made by ExpiryRecord.
func (r Record) Expiry() (time.Duration, error) {
	milliseconds, err := r.Number()
	if err == nil && milliseconds == 0 {
		err = errNoExpiry
	}
	return expiryFromWire(milliseconds), err
}

// expiryToWire rounds down, but never to 0, which is no expiry at all.
func expiryToWire(d time.Duration) (milliseconds uint64) {
	if d <= 0 {
		return 0
	}
	return uint64(max(min(d, MaxExpiry).Milliseconds(), 1))
}

func expiryFromWire(milliseconds uint64) time.Duration {
	return time.Duration(min(milliseconds, uint64(MaxExpiry/time.Millisecond))) * time.Millisecond
}
