package native

import (
	"context"
	"time"
)

const (
	// waitingGreetings bounds the clients whose passwords are being checked. More
	// are ignored, and try again. It is far above what the policy lets one address
	// have waiting, so that one address cannot lock the others out.
	waitingGreetings = 4096
	admissionTimeout = 10 * time.Second
)

// admission is a HELLO that waits for route's blocking Admit.
type admission struct {
	first  *greeting // is checked
	latest *greeting // is answered: the client may have opened a new socket since
}

func (f *Front) admit(g *greeting) {
	if !f.router.MustAdmit(&g.hello) {
		f.connect(g)
		return
	}
	if a := f.admissions[g.key]; a != nil {
		login := g.hello.Login
		if was := a.first.hello.Login; login.User == was.User && login.Password == was.Password && !newer(a.latest.header.Number, g.header.Number) {
			a.latest = g
		}
		return
	}
	if len(f.admissions) < waitingGreetings {
		a, hello := &admission{g, g}, g.hello
		f.admissions[g.key] = a
		var err error
		f.queue.Go(func(ctx context.Context) {
			ctx, cancel := context.WithTimeout(ctx, admissionTimeout)
			defer cancel()
			err = f.router.Admit(ctx, &hello)
		}, func(time.Time) {
			g.hello = hello
			f.admitted(a, err)
		})
	}
}

func (f *Front) admitted(a *admission, err error) {
	delete(f.admissions, a.first.key)
	g := a.first
	g.from, g.header = a.latest.from, a.latest.header
	if err != nil {
		f.turnAway(g, err)
	} else {
		f.connect(g)
	}
}
