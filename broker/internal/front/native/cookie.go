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

// cookieSigner makes and checks cookies without remembering any. A cookie is the
// front's uptime, and a MAC of that and the client's address.
type cookieSigner struct {
	mac     hash.Hash
	scratch []byte
}

func newCookieSigner(key []byte) cookieSigner {
	return cookieSigner{hmac.New(sha256.New, key), make([]byte, 0, 64)}
}

func stampOf(uptime time.Duration) uint64 { return uint64(uptime/stampUnit) & stampMask }

// sign returns a cookie that is valid until the signer's next use.
func (c *cookieSigner) sign(stamp uint64, client netip.AddrPort) []byte {
	address := client.Addr().As16()
	input := binary.LittleEndian.AppendUint64(c.scratch, stamp)
	input = binary.BigEndian.AppendUint16(append(input, address[:]...), client.Port())
	c.mac.Reset()
	c.mac.Write(input)
	return c.mac.Sum(input[:stampSize])[:cookieSize]
}

// check reports whether cookie was signed for client, and how long ago.
func (c *cookieSigner) check(uptime time.Duration, cookie []byte, client netip.AddrPort) (age time.Duration, ok bool) {
	if len(cookie) != cookieSize {
		return 0, false
	}
	stamp := binary.LittleEndian.Uint64(cookie) & stampMask
	age = time.Duration((stampOf(uptime)-stamp)&stampMask) * stampUnit
	return age, age < cookieLife && hmac.Equal(cookie, c.sign(stamp, client))
}
