package route

import (
	"strconv"
	"strings"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route/queue"
	"github.com/pipit-iot/pipit/internal/topic"
)

const (
	sysPrefix = "$SYS/"
	// A subscriber to subscribersPrefix+name is told how many subscribe to exactly
	// that name: at once, and whenever one of them subscribes or leaves.
	subscribersPrefix = sysPrefix + "subscribers/"
	// What an operator publishes under controlPrefix is a command, and reaches no subscriber.
	controlPrefix = sysPrefix + "control/"
	// BridgeState matches the only topics under $SYS/ that are the clients': those on
	// which Mosquitto's bridges say whether they are up.
	BridgeState = sysPrefix + "broker/connection/+/state"
)

// Control takes an operator's command under the router's lock. It must copy what it
// keeps, and not block. An error refuses the command.
type Control func(c *Conn, verb string, payload, properties []byte) error

// SetControl says who carries out commands.
func (router *Router) SetControl(control Control) {
	r := router.lock()
	defer r.Unlock()
	r.control = control
}

// checkSender is checkPublisher for a connected client, which may be an operator.
func checkSender(rights Rights, name string) *Refusal {
	switch {
	case !strings.HasPrefix(name, controlPrefix):
		return checkPublisher(rights, name)
	case rights != nil && !rights.MayOperate():
		return Refuse(Denied, "the user does not have the operator's right: pipit user set NAME --operator gives it")
	}
	return nil
}

func (c *Conn) command(verb string, p *Publication) error {
	if c.core.control == nil {
		return c.refuse(Refuse(Denied, "this broker takes no commands"))
	}
	if err := c.core.control(c, verb, p.Payload, p.Properties); err != nil {
		return c.refuse(AsRefusal(err, Protocol))
	}
	c.session.noteAccepted(p)
	return nil
}

// Announce publishes and retains the broker's own message under $SYS/. It is not
// stored, and not queued for sessions that are away.
func (router *Router) Announce(now time.Time, name string, payload []byte) {
	r := router.lock()
	defer r.Unlock()
	at := r.At(now)
	m := r.Pool.New(r.Topics.Intern(sysPrefix+name), payload, 0, 0, at)
	defer r.Pool.Release(m)
	r.announce(at, m)
	r.Retain(at, m, sysPrefix) // which is no user
}

func (r *Core) announce(now Instant, m *queue.Message) {
	for _, to := range r.recipients(m.Topic, nil) {
		if !to.Session.away() {
			r.sendDirect(now, to, m, false)
		}
	}
}

func (r *Core) subscriberCount(now Instant, name string) *queue.Message {
	count := strconv.AppendInt(nil, int64(r.index.Count(name)), 10)
	return r.Pool.New(r.Topics.Intern(subscribersPrefix+name), count, 0, 1, now)
}

func (r *Core) greetWatcher(now Instant, sub *Subscription) {
	if name, ok := strings.CutPrefix(sub.Filter, subscribersPrefix); ok && !topic.HasWildcard(name) && sub.Session.mayRead(sub.Filter) {
		m := r.subscriberCount(now, name)
		defer r.Pool.Release(m)
		r.sendDirect(now, sub.Target, m, true)
	}
}

func (r *Core) announceSubscribers(now Instant, filter string) {
	if !topic.HasWildcard(filter) && r.index.Count(subscribersPrefix+filter) > 0 {
		m := r.subscriberCount(now, filter)
		defer r.Pool.Release(m)
		r.announce(now, m)
	}
}
