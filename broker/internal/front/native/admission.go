package native

import (
	"context"
	"time"
)

const (
	// maxLogins bounds the clients whose passwords are being checked. More
	// are ignored, and try again. It is far above what the policy lets one address
	// have waiting, so that one address cannot lock the others out.
	maxLogins        = 4096
	admissionTimeout = 10 * time.Second
)

// admission is a HELLO that waits for route's blocking Admit.
type admission struct {
	first  *handshake // is checked
	latest *handshake // is answered: the client may have opened a new socket since
}

func (f *Front) admit(h *handshake) {
	if !f.router.MustAdmit(&h.hello) {
		f.connect(h)
		return
	}
	if a := f.admissions[h.key]; a != nil {
		login := h.hello.Login
		if was := a.first.hello.Login; login.User == was.User && login.Password == was.Password && !newer(a.latest.header.Number, h.header.Number) {
			a.latest = h
		}
		return
	}
	if len(f.admissions) < maxLogins {
		a, hello := &admission{h, h}, h.hello
		f.admissions[h.key] = a
		var err error
		f.queue.Go(func(ctx context.Context) {
			ctx, cancel := context.WithTimeout(ctx, admissionTimeout)
			defer cancel()
			err = f.router.Admit(ctx, &hello)
		}, func(time.Time) {
			h.hello = hello
			f.admitted(a, err)
		})
	}
}

func (f *Front) admitted(a *admission, err error) {
	delete(f.admissions, a.first.key)
	h := a.first
	h.from, h.header = a.latest.from, a.latest.header
	if err != nil {
		f.refuse(h, err)
	} else {
		f.connect(h)
	}
}
