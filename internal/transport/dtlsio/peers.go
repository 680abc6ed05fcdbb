package dtlsio

import (
	"container/list"
	"context"
	"crypto/rand"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pipit-iot/pipit/internal/transport/udpio"
)

// An association that nobody holds is short-lived, and there are few of them. The
// two kinds wait apart, so that forged ClientHellos cannot push out a finished handshake.
const (
	maxUnheld    = 1024
	unheldExpiry = 30 * time.Second
)

// peer is the server's end of one association.
type peer struct {
	association
	id      connectionID
	random  clientRandom
	origin  udpio.Path         // where the handshake came from
	abandon context.CancelFunc // ends the handshake
	chain   [][]byte           // the client's certificates; set before settled
	settled atomic.Bool        // the handshake is done, so the reader feeds it

	// These belong to the table.
	holds   int
	queue   *list.List
	place   *list.Element
	expires time.Time
}

// path is what the server's user knows the peer by. Its Local is no address, but
// the connection id, so that two associations never share a path.
func (p *peer) path() udpio.Path {
	var label [16]byte
	copy(label[:], p.id[:])
	return udpio.Path{Remote: p.origin.Remote, Local: netip.AddrFrom16(label)}
}

// pathTo is the socket's path to an address of the client.
func (p *peer) pathTo(remote netip.AddrPort) udpio.Path {
	return udpio.Path{Remote: remote, Local: p.origin.Local}
}

// peers finds the association that a datagram belongs to, and bounds how many there are.
type peers struct {
	mu          sync.Mutex
	byID        map[connectionID]*peer
	handshaking map[udpio.Path]*peer // handshakes under way
	settled     map[udpio.Path]*peer // the last to finish at each path

	handshakes, idle list.List // those that nobody holds, oldest first
}

func newPeers() *peers {
	return &peers{byID: map[connectionID]*peer{}, handshaking: map[udpio.Path]*peer{}, settled: map[udpio.Path]*peer{}}
}

func newConnectionID() (id connectionID) {
	rand.Read(id[:])
	return id
}

// route returns nil for a datagram that belongs to no association.
func (t *peers) route(datagram udpio.Datagram) *peer {
	t.mu.Lock()
	defer t.mu.Unlock()
	if id, ok := connectionIDOf(datagram.Data); ok {
		return t.byID[id]
	}
	handshaking, settled := t.handshaking[datagram.Path], t.settled[datagram.Path]
	if random, ok := helloOf(datagram.Data); ok {
		for _, p := range []*peer{handshaking, settled} {
			if p != nil && p.random == random {
				return p
			}
		}
		return nil
	}
	if handshaking != nil && len(datagram.Data) > 0 && datagram.Data[0] != typeApplicationData {
		return handshaking
	}
	return settled
}

func (t *peers) find(path udpio.Path) *peer {
	t.mu.Lock()
	defer t.mu.Unlock()
	label := path.Local.As16()
	return t.byID[connectionID(label[:])]
}

func (t *peers) add(p *peer, now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.byID[p.id], t.handshaking[p.origin] = p, p
	p.wait(&t.handshakes, now)
}

func (t *peers) settle(p *peer, now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byID[p.id] != p {
		return
	}
	if t.handshaking[p.origin] == p {
		delete(t.handshaking, p.origin)
	}
	t.settled[p.origin] = p
	p.settled.Store(true)
	p.wait(&t.idle, now)
}

func (t *peers) hold(path udpio.Path, change int, now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	label := path.Local.As16()
	if p := t.byID[connectionID(label[:])]; p != nil {
		p.stopWaiting()
		if p.holds += change; p.holds == 0 {
			p.wait(&t.idle, now)
		}
	}
}

func (t *peers) remove(p *peer) {
	t.mu.Lock()
	defer t.mu.Unlock()
	p.stopWaiting()
	delete(t.byID, p.id)
	for _, byPath := range []map[udpio.Path]*peer{t.handshaking, t.settled} {
		if byPath[p.origin] == p {
			delete(byPath, p.origin)
		}
	}
}

// nextToEvict returns an association that has waited too long or is one too many, or nil.
func (t *peers) nextToEvict(now time.Time) *peer {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, queue := range []*list.List{&t.handshakes, &t.idle} {
		if oldest := queue.Front(); oldest != nil {
			if p := oldest.Value.(*peer); queue.Len() > maxUnheld || now.After(p.expires) {
				return p
			}
		}
	}
	return nil
}

func (t *peers) all() []*peer {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Collect(maps.Values(t.byID))
}

func (p *peer) wait(queue *list.List, now time.Time) {
	p.stopWaiting()
	p.queue, p.place, p.expires = queue, queue.PushBack(p), now.Add(unheldExpiry)
}

func (p *peer) stopWaiting() {
	if p.queue != nil {
		p.queue.Remove(p.place)
		p.queue, p.place = nil, nil
	}
}
