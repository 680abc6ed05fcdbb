package route

// embedded keeps everything in this broker: in its journal and store, or with
// no store in memory. Messages reach their queues as they are published.
type embedded struct{ r *Router }

func (e embedded) open(now instant, hello *Hello, user string, c *Conn) (*session, *Refusal) {
	r := e.r
	r.takeOver(now, hello.Name, hello.Stream)
	s := r.named[hello.Name]
	if s != nil && !hello.Persistent {
		r.removeSession(now, s)
		r.journal.await(c)
		s = nil
	}
	if c.Present = s != nil; !c.Present {
		s = &session{name: hello.Name, user: user}
		if hello.Persistent {
			s.backlog = &backlog{id: r.config.Random() | 1, position: r.journal.lastSeq, loaded: r.journal.lastSeq}
		}
		r.addSession(s)
	} else {
		r.journal.signalAfterCommit(s) // the last of its backlog may not be in the store yet
	}
	r.adoptOrphan(hello.Name)
	return s, nil
}

func (e embedded) shut(now instant, c *Conn, will *Will) {
	r, s, why := e.r, c.session, c.Closed().Reason
	// After a stop the stored will stays, in case the client is gone by the restart.
	if why != Shutdown {
		r.setWill(c, nil)
	}
	if s.backlog == nil {
		r.removeSession(now, s)
	} else {
		r.shelve(now, s)
	}
	if will != nil && !why.orderly() {
		r.publishWill(now, s, will)
	}
}

func (e embedded) keepWill(c *Conn, w *Will) {
	j, s := &e.r.journal, c.session
	if j.durable {
		var value []byte
		if w != nil {
			value = appendWill(nil, w, s.user, c.patience())
		}
		j.set(willKey(s.name), value)
		j.await(c)
	}
}

func (e embedded) checkWrite(c *Conn, targets []target, retain bool, _ int) error {
	r, j := e.r, &e.r.journal
	if j.failure == nil && j.pendingBytes < r.limits.Memory/16 {
		return nil
	}
	writes := retain && j.durable
	for _, to := range targets {
		writes = writes || to.session.backlog != nil
	}
	switch {
	case !writes:
		return nil
	case j.failure != nil:
		return r.refuse(c, j.failure)
	}
	return r.block(c)
}

func (e embedded) post(now instant, _ *session, m *message, targets []target, retain bool, _ []string) (written bool) {
	written = e.r.distribute(now, m, targets, false)
	if retain {
		e.r.retain(m)
		written = e.r.storeRetained(m) || written
	}
	return written
}

func (e embedded) hand(now instant, m *message, targets []target, retained bool) {
	e.r.distribute(now, m, targets, retained)
}

func (e embedded) firm(_ *session, m *message) bool { return m.stored.seq <= e.r.journal.committedSeq }

func (e embedded) repay(s *session, m *message) { e.r.repay(s, m) }

func (e embedded) refill(s *session) {
	if s.backlog != nil {
		e.r.wantRefill(s)
	}
}

func (embedded) checkFilter(*session, string) *Refusal { return nil }

func (e embedded) subscribed(now instant, c *Conn, filter string) {
	s := c.session
	if s.backlog != nil {
		e.r.journal.set(filterKey(s.backlog.id, filter), []byte{s.subscriptions[filter].qos})
		e.r.journal.await(c)
	}
	e.replayRetained(now, s, filter)
	e.r.welcome(now, s, filter)
}

func (e embedded) unsubscribed(s *session, filter string, _ *subscription) {
	if s.backlog != nil {
		e.r.journal.set(filterKey(s.backlog.id, filter), nil)
	}
}

func (e embedded) replayRetained(now instant, s *session, filter string) {
	e.r.replayRetained(now, s, filter, &e.r.retained)
}
