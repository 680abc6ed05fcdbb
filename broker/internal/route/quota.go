package route

import "maps"

// Quota bounds what all the sessions of one user have together. A zero field is no limit.
type Quota struct {
	Sessions          int
	Retained, Backlog int64 // bytes
}

// usage is what one user has, and may have.
type usage struct {
	quota             Quota
	sessions          int
	retained, backlog int64
}

func (r *Core) usageOf(user string) *usage {
	u := r.usage[user]
	if u == nil {
		u = &usage{}
		r.usage[user] = u
	}
	return u
}

func quotaOf(rights Rights) Quota {
	if rights == nil {
		return Quota{}
	}
	return rights.Quota()
}

// Quota returns that of the session's user.
func (s *Session) Quota() Quota { return quotaOf(s.rights) }

func (r *Core) setRights(s *Session, rights Rights) {
	s.rights, r.usageOf(s.User).quota = rights, quotaOf(rights)
}

func (r *Core) checkSessions(user string, rights Rights) *Refusal {
	if limit := quotaOf(rights).Sessions; limit > 0 && r.usageOf(user).sessions >= limit {
		return Refuse(Limit, "the user has reached their limit of %d sessions", limit)
	}
	return nil
}

// ChargeBacklog counts a change in what a persistent session is owed against its user.
func (p *Persistent) ChargeBacklog(bytes int64) { p.usage.backlog += bytes }

// usesUpQuota reports that the user of a persistent session is owed this share of their
// limit, and extra bytes more. Up to twice that, each session may have its equal part, so
// that one that stays away does not cost the others their messages.
func (s *Session) usesUpQuota(divisor, extra int64) bool {
	u := s.Persistent.usage
	limit := u.quota.Backlog / divisor
	over := u.backlog - extra - limit
	return u.quota.Backlog > 0 && over >= 0 && (over >= limit || s.backlogBytes()*int64(u.sessions) >= limit)
}

func (r *Core) forgetIdleUsers() {
	maps.DeleteFunc(r.usage, func(_ string, u *usage) bool { return u.sessions == 0 && u.retained == 0 && u.backlog == 0 })
}
