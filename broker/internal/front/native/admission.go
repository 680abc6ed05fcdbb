package native

import "time"

const (
	// waitingGreetings bounds the clients whose passwords are being checked. More
	// are ignored, and try again. It is far above what the policy lets one address
	// have waiting, so that one address cannot lock the others out.
	waitingGreetings = 4096
	admissionTimeout = 10 * time.Second
)

// admissions are the greetings that wait for route's blocking Admit, which must
// not run in the packet loop.
type admissions struct {
	waiting map[streamKey]*admission
	fresh   []*admission
}

type admission struct {
	first  *greeting // is checked
	latest *greeting // is answered: the client may have opened a new socket since
}

func (f *Front) admit(g *greeting) {
	if !f.router.MustAdmit(&g.hello) {
		f.connect(g)
		return
	}
	all := &f.admissions
	if a := all.waiting[g.key]; a != nil {
		login := g.hello.Login
		if was := a.first.hello.Login; login.User == was.User && login.Password == was.Password && !newer(a.latest.header.Number, g.header.Number) {
			a.latest = g
		}
		return
	}
	if len(all.waiting) < waitingGreetings {
		if all.waiting == nil {
			all.waiting = map[streamKey]*admission{}
		}
		a := &admission{g, g}
		all.waiting[g.key], all.fresh = a, append(all.fresh, a)
	}
}

func (f *Front) admitted(a *admission, err error) {
	f.now = f.config.Now()
	delete(f.admissions.waiting, a.first.key)
	g := a.first
	g.from, g.header = a.latest.from, a.latest.header
	if err != nil {
		f.turnAway(g, err)
	} else {
		f.connect(g)
	}
}
