package native

import (
	"bytes"
	"context"
	"slices"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/front/timers"
)

const (
	// maxLogins bounds the clients whose passwords or certificates are being checked. More
	// are ignored, and try again. It is far above what the policy lets one address
	// have waiting, so that one address cannot lock the others out.
	maxLogins = 4096
	// The HELLOs in the backlog are bounded likewise, by the limit of sessions within these.
	minQueued, maxQueued = 2048, 16 << 10
	admissionTimeout     = 10 * time.Second
)

// admission is a HELLO that waits for its turn, or for route's blocking Admit.
type admission struct {
	first  *handshake // is checked
	latest *handshake // is answered: the client may have opened a new socket since
	chain  [][]byte   // the certificates that came with first
	timer  timers.Timer
}

// admit connects from the backlog, so that a crowd that returns at once does not
// keep others waiting.
func (f *Front) admit(h *handshake) {
	chain := f.certificates(h.from)
	if a := f.admissions[h.key]; a != nil {
		login, was := h.hello.Login, a.first.hello.Login
		same := login.User == was.User && login.Password == was.Password && slices.EqualFunc(chain, a.chain, bytes.Equal)
		if same && !newer(a.latest.header.Number, h.header.Number) {
			a.latest = h
		}
		return
	}
	if len(f.admissions)-f.logins < min(max(f.limits.Sessions, minQueued), maxQueued) {
		a := &admission{first: h, latest: h, chain: chain}
		f.admissions[h.key], a.timer.Task = a, timers.Func(func(time.Time) { f.login(a) })
		f.queue.Defer(&a.timer)
	}
}

func (f *Front) login(a *admission) {
	if len(a.chain) == 0 && !f.router.MustAdmit(&a.first.hello) {
		f.admitted(a, nil)
		return
	}
	if f.logins == maxLogins {
		delete(f.admissions, a.first.key)
		return
	}
	f.logins++
	var err error
	hello := a.first.hello
	f.queue.Go(func(ctx context.Context) {
		ctx, cancel := context.WithTimeout(ctx, admissionTimeout)
		defer cancel()
		if len(a.chain) > 0 {
			err = f.config.Certify(a.chain, &hello.Login)
		}
		if err == nil {
			err = f.router.Admit(ctx, &hello)
		}
	}, func(time.Time) {
		f.logins--
		a.first.hello = hello
		f.admitted(a, err)
	})
}

func (f *Front) admitted(a *admission, err error) {
	delete(f.admissions, a.first.key)
	h := a.first
	h.from, h.header = a.latest.from, a.latest.header
	if err != nil {
		f.refuse(h, err)
	} else if !f.answerRepeat(h) { // a later HELLO may have moved its session meanwhile
		f.connect(h)
	}
}
