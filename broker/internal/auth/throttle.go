package auth

import (
	"context"
	"maps"
	"net/netip"
	"runtime"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

const (
	// A source may fail failureBurst times at once, and then once a second.
	failureBurst    = 10
	failureInterval = time.Second

	maxWaiting         = 4096
	maxWaitingOfSource = 128
	maxSources         = 4 * maxWaiting
	// maxHashers bounds memory, as each takes the hash's cost.
	maxHashers = 4
	// One holder of an IPv6 network has all of its addresses.
	ipv6SourceBits = 64
)

// errBusy is also the answer to a login whose time ran out, as it has not been judged.
var errBusy = route.Refuse(route.Limit, "too many logins are waiting: try again later")

// throttle bounds what password checks cost. Each source has one check under way at
// most, so a flood from one delays the others by a single hash.
type throttle struct {
	hashers chan struct{}

	mu      sync.Mutex
	sources map[netip.Addr]*source
	waiting int
}

type source struct {
	turn     chan struct{}
	failures *rate.Limiter
	waiting  int
}

func newThrottle() *throttle {
	// Half the cores are left for packets.
	hashers := min(max(runtime.GOMAXPROCS(0)/2, 1), maxHashers)
	return &throttle{hashers: make(chan struct{}, hashers), sources: map[netip.Addr]*source{}}
}

// attempt runs check in the source's turn. A source that has failed too often
// waits even with the right password, or a quick yes would let it guess freely.
func (g *throttle) attempt(ctx context.Context, remote netip.Addr, check func() error) error {
	s := g.enter(remote)
	if s == nil {
		return errBusy
	}
	defer g.leave(s)
	return withSlot(ctx, s.turn, func() error {
		if owed := 1 - s.failures.Tokens(); owed > 0 {
			select {
			case <-time.After(time.Duration(owed * float64(failureInterval))):
			case <-ctx.Done():
				return errBusy
			}
		}
		err := check()
		if err != nil {
			s.failures.Reserve()
		}
		return err
	})
}

// compute runs a slow hash once a core is free for it.
func (g *throttle) compute(ctx context.Context, hash func() error) error {
	return withSlot(ctx, g.hashers, hash)
}

func withSlot(ctx context.Context, slots chan struct{}, work func() error) error {
	select {
	case slots <- struct{}{}:
		defer func() { <-slots }()
		return work()
	case <-ctx.Done():
		return errBusy
	}
}

// enter returns nil if there is no room to wait.
func (g *throttle) enter(remote netip.Addr) *source {
	if remote = remote.Unmap(); remote.Is6() {
		remote = netip.PrefixFrom(remote, ipv6SourceBits).Masked().Addr()
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	s := g.sources[remote]
	if g.waiting == maxWaiting || s != nil && s.waiting == maxWaitingOfSource {
		return nil
	}
	if s == nil {
		g.makeRoom()
		s = &source{turn: make(chan struct{}, 1), failures: rate.NewLimiter(rate.Every(failureInterval), failureBurst)}
		g.sources[remote] = s
	}
	g.waiting++
	s.waiting++
	return s
}

func (g *throttle) leave(s *source) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.waiting--
	s.waiting--
}

// makeRoom halves a full table, and forgets first the sources that owe nothing.
func (g *throttle) makeRoom() {
	if len(g.sources) < maxSources {
		return
	}
	maps.DeleteFunc(g.sources, func(_ netip.Addr, s *source) bool {
		return s.waiting == 0 && s.failures.Tokens() >= failureBurst
	})
	maps.DeleteFunc(g.sources, func(_ netip.Addr, s *source) bool {
		return s.waiting == 0 && len(g.sources) > maxSources/2
	})
}
