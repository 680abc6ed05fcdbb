package route

import (
	"context"
	"net/netip"
	"time"
)

// Login is who a client claims to be. An empty user is anonymous.
type Login struct {
	User, Password string
	Remote         netip.Addr
}

// Rights says what one user may do. It is asked under the router's lock.
type Rights interface {
	MayPublish(topic string) bool
	MaySubscribe(filter string) bool
	MayRead(topic string) bool
}

// Policy says who is let in.
type Policy interface {
	// Authenticate checks the password, and may be slow. A *Refusal with the
	// reason Limit means "try later"; any other error is a denial.
	Authenticate(context.Context, Login) error
	// Rights returns nil for a user who is not let in.
	Rights(user string) Rights
	// Credential changes when the user's password does.
	Credential(user string) string
}

// MustAdmit reports whether hello needs the blocking call to Admit. If not, it
// may go straight to Connect.
func (r *Router) MustAdmit(hello *Hello) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.policy != nil && hello.Login.User != "" || r.flusherOf(hello.Name) != nil || r.shared != nil && hello.Name != ""
}

// Admit does the slow part of connecting, and notes in hello that it is done.
func (r *Router) Admit(ctx context.Context, hello *Hello) error {
	refusal := r.authenticate(ctx, hello)
	if refusal == nil {
		r.Flush(ctx, hello.Name)
	}
	if refusal == nil && r.shared != nil && hello.Name != "" {
		refusal = r.shared.admit(ctx, hello)
	}
	if refusal == nil {
		return nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.turnAway(hello, refusal)
}

// Flush has the name's connection handle what its client had already sent, so
// that a takeover loses none of it.
func (r *Router) Flush(ctx context.Context, name string) {
	r.mu.Lock()
	flusher := r.flusherOf(name)
	r.mu.Unlock()
	if flusher != nil {
		flusher.Flush(ctx)
	}
}

func (r *Router) flusherOf(name string) (flusher Flusher) {
	if s := r.named[name]; s != nil && s.conn != nil {
		flusher, _ = s.conn.waker.(Flusher)
	}
	return flusher
}

func (r *Router) authenticate(ctx context.Context, hello *Hello) *Refusal {
	r.mu.Lock()
	policy := r.policy
	r.mu.Unlock()
	if policy == nil || hello.Login.User == "" {
		return nil
	}
	if err := policy.Authenticate(ctx, hello.Login); err != nil {
		return AsRefusal(err, Denied)
	}
	hello.admitted, hello.credential = true, policy.Credential(hello.Login.User)
	return nil
}

// identify returns the user behind hello and their rights. With no policy
// everyone is the same anonymous user, with nil rights that allow everything.
func (r *Router) identify(hello *Hello) (string, Rights, *Refusal) {
	if r.policy == nil {
		return "", nil, nil
	}
	user := hello.Login.User
	rights := r.policy.Rights(user)
	switch {
	case rights == nil && user == "":
		return "", nil, Refuse(Denied, "this broker lets in no anonymous clients: give a user and a password")
	case rights == nil, user != "" && (!hello.admitted || hello.credential != r.policy.Credential(user)):
		return "", nil, Refuse(Denied, "wrong user or password")
	}
	return user, rights, nil
}

// noRights belongs to an absent session whose user was removed.
type noRights struct{}

func (noRights) MayPublish(string) bool   { return false }
func (noRights) MaySubscribe(string) bool { return false }
func (noRights) MayRead(string) bool      { return false }

func (r *Router) rightsOf(user string) Rights {
	if r.policy == nil {
		return nil
	}
	if rights := r.policy.Rights(user); rights != nil {
		return rights
	}
	return noRights{}
}

// SetPolicy puts a policy in force, and closes the connections that relied on a
// right or a password that it takes away.
func (r *Router) SetPolicy(now time.Time, policy Policy) {
	r.mu.Lock()
	defer r.mu.Unlock()
	old := r.policy
	r.policy = policy
	r.matches.generation++
	for _, s := range r.sessions {
		s.rights = r.rightsOf(s.user)
	}
	for _, s := range r.allSessions() {
		lostFilter := r.dropForbiddenFilters(r.clock.at(now), s)
		if s.conn == nil {
			continue
		}
		evicted := s.rights == noRights{} || old != nil && old.Credential(s.user) != policy.Credential(s.user)
		if evicted {
			r.setWill(s.conn, nil)
		}
		if evicted || lostFilter || s.conn.lostATopic() {
			r.close(r.clock.at(now), s.conn, Refuse(Denied, "the user's password or permissions have changed"))
		}
	}
}

func (r *Router) dropForbiddenFilters(now instant, s *session) (dropped bool) {
	for _, filter := range s.filters() {
		if !s.rights.MaySubscribe(filter) {
			r.unsubscribe(now, s, filter)
			dropped = true
		}
	}
	return dropped
}

func (c *Conn) lostATopic() bool {
	for _, t := range c.held {
		if !c.session.rights.MayPublish(t.Name) {
			return true
		}
	}
	return c.will != nil && !c.session.rights.MayPublish(c.will.Topic)
}

func (s *session) mayRead(name string) bool { return s.rights == nil || s.rights.MayRead(name) }
