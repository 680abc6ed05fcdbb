package dtlsio

import (
	"crypto/rand"
	"net/netip"
	"slices"
	"time"
)

// The return routability check (RFC 9853): a message is its type and a cookie.
const (
	pathChallenge, pathResponse = 0, 1
	cookieSize                  = 8

	challengeExpiry = time.Second
	maxChallenges   = 16
	// amplification bounds what is sent to an unproven address, for each byte from there.
	amplification = 3
)

// challenge is one that waits for its response.
type challenge struct {
	to      netip.AddrPort
	cookie  [cookieSize]byte
	expires time.Time
}

// challengePath asks whether the peer is really at the new address that r came from.
func (a *association) challengePath(now time.Time, from netip.AddrPort, r record, send sendFunc) {
	a.challenges = slices.DeleteFunc(a.challenges, func(c challenge) bool { return !now.Before(c.expires) })
	if slices.ContainsFunc(a.challenges, func(c challenge) bool { return c.to == from }) {
		return
	}
	c := challenge{to: from, expires: now.Add(challengeExpiry)}
	rand.Read(c.cookie[:])
	if a.sendCheck(from, r, pathChallenge, c.cookie, send) {
		a.challenges = append(a.challenges[max(len(a.challenges)+1-maxChallenges, 0):], c)
	}
}

// handleCheck answers a challenge, or moves to an address that has answered one.
func (a *association) handleCheck(now time.Time, from netip.AddrPort, r record, send sendFunc) {
	if len(r.content) != 1+cookieSize {
		return
	}
	cookie := [cookieSize]byte(r.content[1:])
	answered := func(c challenge) bool { return c.to == from && c.cookie == cookie && now.Before(c.expires) }
	switch kind := r.content[0]; {
	case kind == pathChallenge:
		a.sendCheck(from, r, pathResponse, cookie, send)
	case kind == pathResponse && slices.ContainsFunc(a.challenges, answered):
		a.remote, a.challenges = from, nil
	}
}

func (a *association) sendCheck(to netip.AddrPort, cause record, kind byte, cookie [cookieSize]byte, send sendFunc) (sent bool) {
	datagram := a.records.seal(nil, typePathCheck, append([]byte{kind}, cookie[:]...))
	if sent = to == a.remote || len(datagram) <= amplification*cause.size; sent {
		send(to, datagram)
	}
	return sent
}
