package route

import (
	"context"
	"net/netip"
	"time"
)

// Login is who a client claims to be. An empty user is anonymous.
type Login struct {
	User, Password string
	// Certified says that User is the name in a verified certificate, and needs no password.
	Certified bool
	Remote    netip.Addr
}

// Rights says what one user may do. It is asked under the router's lock.
type Rights interface {
	MayPublish(topic string) bool
	MaySubscribe(filter string) bool
	MayRead(topic string) bool
	// MayReadAll is MayRead for every topic that a filter matches.
	MayReadAll(filter string) bool
	MayOperate() bool
	Quota() Quota
}

// Policy says who is let in.
type Policy interface {
	// Authenticate checks the password, and may be slow. A *Refusal with the
	// reason Limit means "try later"; any other error is a denial.
	Authenticate(context.Context, Login) error
	// Rights returns those of a user's session of that name, or nil for a user who is not let in.
	Rights(user, client string) Rights
	// Credential changes when the user's password does.
	Credential(user string) string
}

// MustAdmit reports whether hello needs the blocking call to Admit. If not, it
// may go straight to Connect.
func (router *Router) MustAdmit(hello *Hello) bool {
	r := router.lock()
	defer r.Unlock()
	return r.policy != nil && hello.Login.User != "" || r.flusherOf(hello.Name) != nil || r.keeper.Claim(hello) != nil
}

// Admit does the slow part of connecting, and notes in hello that it is done.
func (router *Router) Admit(ctx context.Context, hello *Hello) error {
	refusal := router.authenticate(ctx, hello)
	r := router.lock()
	defer r.Unlock()
	if refusal == nil { // before it can cost another connection its name
		_, refusal = r.checkHello(hello)
	}
	if refusal != nil {
		return r.turnAway(hello, refusal)
	}
	claim := r.keeper.Claim(hello)
	r.Unlock()
	var err error
	if router.Flush(ctx, hello.Name); claim != nil {
		err = claim(ctx)
	}
	if r.Lock(); err != nil {
		return r.turnAway(hello, AsRefusal(err, Unavailable))
	}
	return nil
}

// Flush has the name's connection handle what its client had already sent, so
// that a takeover loses none of it.
func (router *Router) Flush(ctx context.Context, name string) {
	r := router.lock()
	flusher := r.flusherOf(name)
	r.Unlock()
	if flusher != nil {
		flusher.Flush(ctx)
	}
}

func (r *Core) flusherOf(name string) (flusher Flusher) {
	if s := r.named[name]; s != nil && s.Conn != nil {
		flusher, _ = s.Conn.waker.(Flusher)
	}
	return flusher
}

func (router *Router) authenticate(ctx context.Context, hello *Hello) *Refusal {
	r := router.lock()
	policy := r.policy
	r.Unlock()
	if policy == nil || hello.Login.User == "" {
		return nil
	}
	if err := policy.Authenticate(ctx, hello.Login); err != nil {
		return AsRefusal(err, Denied)
	}
	hello.admitted, hello.credential = true, policy.Credential(hello.Login.User)
	return nil
}

// identify notes the user behind hello, and returns their rights. With no policy
// everyone is the same anonymous user, with nil rights that allow everything.
func (r *Core) identify(hello *Hello) (Rights, *Refusal) {
	if r.policy == nil {
		return nil, nil
	}
	user := hello.Login.User
	rights := r.policy.Rights(user, hello.Name)
	switch {
	case hello.Login.Certified && user == "":
		return nil, Refuse(Denied, "the client's certificate has no common name")
	case rights == nil && user == "":
		return nil, Refuse(Denied, "this broker lets in no anonymous clients: give a user and a password")
	case rights == nil, user != "" && (!hello.admitted || hello.credential != r.policy.Credential(user)):
		return nil, Refuse(Denied, "wrong user or password")
	}
	hello.user = user
	return rights, nil
}

// noRights belongs to an absent session whose user was removed.
type noRights struct{}

func (noRights) MayPublish(string) bool   { return false }
func (noRights) MaySubscribe(string) bool { return false }
func (noRights) MayRead(string) bool      { return false }
func (noRights) MayReadAll(string) bool   { return false }
func (noRights) MayOperate() bool         { return false }
func (noRights) Quota() Quota             { return Quota{} }

func (r *Core) rightsOf(user, client string) Rights {
	if r.policy == nil {
		return nil
	}
	if rights := r.policy.Rights(user, client); rights != nil {
		return rights
	}
	return noRights{}
}

// SetPolicy puts a policy in force, and closes the connections that relied on a
// right or a password that it takes away. Calls must not overlap.
func (router *Router) SetPolicy(now time.Time, policy Policy) {
	r := router.lock()
	defer r.Unlock()
	old := r.policy
	r.policy = policy
	r.policies++
	for s := range r.Sessions() {
		r.setRights(s, r.rightsOf(s.User, s.Name))
	}
	r.index.Invalidate()
	for s := range r.Sessions() {
		c := s.Conn
		lostFilter := r.dropForbiddenFilters(r.At(now), s, r.Yield)
		if c == nil || c.policy == r.policies {
			continue
		}
		evicted := s.rights == noRights{} || old != nil && old.Credential(s.User) != policy.Credential(s.User)
		if (evicted || lostFilter || c.lostATopic()) && c.Closed() == nil {
			if evicted {
				r.setWill(c, nil)
			}
			r.Close(r.At(now), c, Refuse(Denied, "the user's password or permissions have changed"))
		}
	}
}

func (r *Core) dropForbiddenFilters(now Instant, s *Session, yield func(int)) (dropped bool) {
	for filter, sub := range s.Subscriptions {
		if checkFilter(s.rights, filter, sub.Options) != nil {
			r.unsubscribe(now, sub)
			dropped = true
		}
		yield(1)
	}
	return dropped
}

// DropForbiddenFilters applies the policy to a session that was restored under it.
func (r *Core) DropForbiddenFilters(now Instant, s *Session) {
	if s.rights != nil {
		r.dropForbiddenFilters(now, s, func(int) {})
	}
}

// lostATopic yields the lock.
func (c *Conn) lostATopic() bool {
	for _, t := range c.held {
		if c.core.Yield(1); checkSender(c.session.rights, t.Name) != nil {
			return true
		}
	}
	return c.will != nil && !c.session.rights.MayPublish(c.will.Topic)
}

func (s *Session) mayRead(name string) bool {
	return s.rights == nil || readable(s.rights, name)
}

func readable(rights Rights, name string) bool {
	return rights.MayRead(name) || name == answerTopic && rights.MayOperate()
}
