package route

// keeper is the boundary between routing and what outlives a connection or a
// broker. Behind it stands either this broker's own store (embedded) or a log
// that several brokers write (Shared). It is called under the router's lock.
type keeper interface {
	// open returns the session that hello resumes or begins, having ended the
	// name's present connection. It sets c.Present.
	open(now instant, hello *Hello, user string, c *Conn) (*session, *Refusal)
	// shut deals with a session whose connection has ended, and with its will.
	shut(now instant, c *Conn, will *Will)
	keepWill(c *Conn, w *Will)

	// checkWrite returns ErrBusy, or a refusal, unless count messages can be posted.
	checkWrite(c *Conn, targets []target, retain bool, count int) error
	// post sets a client's message on its way, and reports whether its ACK must
	// wait for a commit. It is not for the subscribers of the names in unless.
	post(now instant, s *session, m *message, targets []target, retain bool, unless []string) (written bool)
	// hand queues a message that no client has just published: a retained one,
	// or the broker's own.
	hand(now instant, m *message, targets []target, retained bool)
	// firm reports whether the next message of a persistent session would keep
	// its serial through a crash, and so may be sent.
	firm(s *session, m *message) bool
	// repay notes that a persistent session has acknowledged m.
	repay(s *session, m *message)
	// refill is called when a session's queue has shrunk.
	refill(s *session)

	checkFilter(s *session, filter string) *Refusal
	// subscribed follows each Subscribe, and sees that Router.welcome does.
	subscribed(now instant, c *Conn, filter string)
	unsubscribed(s *session, filter string, sub *subscription)
	replayRetained(now instant, s *session, filter string)
}
