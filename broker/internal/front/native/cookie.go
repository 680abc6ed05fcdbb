package native

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"hash"
	"net/netip"
	"time"
)

const (
	// A RETRY with a cookie takes 28 bytes, under three times the least that can
	// cause one.
	cookieSize = 16
	stampSize  = 5
	// stampUnit is fine enough to time the handshake with.
	stampUnit  = 10 * time.Microsecond
	stampMask  = 1<<(8*stampSize) - 1
	cookieLife = time.Minute
)

// cookieJar makes and checks cookies without remembering any. A cookie is the
// front's uptime, and a MAC of that and the client's address.
type cookieJar struct {
	mac     hash.Hash
	scratch []byte
}

func newCookieJar(key []byte) cookieJar {
	return cookieJar{hmac.New(sha256.New, key), make([]byte, 0, 64)}
}

func stampOf(uptime time.Duration) uint64 { return uint64(uptime/stampUnit) & stampMask }

// bake returns a cookie that is valid until the jar's next use.
func (j *cookieJar) bake(stamp uint64, client netip.AddrPort) []byte {
	address := client.Addr().As16()
	input := binary.LittleEndian.AppendUint64(j.scratch, stamp)
	input = binary.BigEndian.AppendUint16(append(input, address[:]...), client.Port())
	j.mac.Reset()
	j.mac.Write(input)
	return j.mac.Sum(input[:stampSize])[:cookieSize]
}

// check reports whether cookie was baked for client, and how long ago.
func (j *cookieJar) check(uptime time.Duration, cookie []byte, client netip.AddrPort) (age time.Duration, ok bool) {
	if len(cookie) != cookieSize {
		return 0, false
	}
	stamp := binary.LittleEndian.Uint64(cookie) & stampMask
	age = time.Duration((stampOf(uptime)-stamp)&stampMask) * stampUnit
	return age, age < cookieLife && hmac.Equal(cookie, j.bake(stamp, client))
}
