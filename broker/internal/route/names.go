package route

import (
	"cmp"
	"slices"
	"strings"

	"github.com/pipit-iot/pipit/broker/internal/route/match"
	"github.com/pipit-iot/pipit/internal/topic"
)

// smallShare of the names limit is open to every session even when others have
// used the limit up, so that a greedy client cannot lock out a modest one.
const smallShare = 4 << 10

func (r *Core) checkNames(share, cost int64) *Refusal {
	total := r.budget.names + cost
	if total <= r.Limits.Names || share+cost <= smallShare && total <= 2*r.Limits.Names {
		return nil
	}
	return Refuse(Limit, "the broker has reached its limit of %d bytes of topics, filters and wills", r.Limits.Names)
}

func (r *Core) chargeNames(s *Session, cost int64) {
	s.names += cost
	r.budget.names += cost
}

// resolve finds or makes the topic of a client's bytes. It allocates only for a new one.
func (r *Core) resolve(name []byte) (*Topic, *Refusal) {
	if t := r.Topics.Find(name); t != nil {
		return t, nil
	}
	text := string(name)
	if refusal := r.checkPath(text, topic.CheckName); refusal != nil {
		return nil, refusal
	}
	return r.Topics.Intern(text), nil
}

func (r *Core) checkPath(path string, check func(string) error) *Refusal {
	if len(path) > r.Limits.Topic {
		return Refuse(InvalidTopic, "a topic of %d bytes is over the limit of %d", len(path), r.Limits.Topic)
	}
	if levels := 1 + strings.Count(path, "/"); levels > r.Limits.Levels {
		return Refuse(InvalidTopic, "a topic of %d levels is over the limit of %d", levels, r.Limits.Levels)
	}
	if err := check(path); err != nil {
		return AsRefusal(err, InvalidTopic)
	}
	return nil
}

// Create settles that the client may publish under name, and holds the topic so
// that Publication.TopicID can refer to it. The flag says that it is new.
func (c *Conn) Create(name []byte) (t *Topic, created bool, err error) {
	if !c.lock() {
		return nil, false, c.Closed()
	}
	defer c.unlock()
	r, text := c.core, string(name)
	if refusal := cmp.Or(r.checkPath(text, topic.CheckName), checkSender(c.session.rights, text)); refusal != nil {
		return nil, false, c.refuse(refusal)
	}
	t = r.Topics.Find(name)
	if created = t == nil; !created && c.held[t.ID] != nil {
		return t, false, nil
	}
	if refusal := r.checkNames(c.session.names, match.TopicCost(text)); refusal != nil {
		return nil, false, c.refuse(refusal)
	}
	t = r.Topics.Intern(text)
	r.Topics.Hold(t)
	r.chargeNames(c.session, match.TopicCost(text))
	if c.held == nil {
		c.held = map[uint64]*Topic{}
	}
	c.held[t.ID] = t
	return t, created, nil
}

// Forget undoes Create for one topic, or for all if id is 0.
func (c *Conn) Forget(id uint64) {
	if !c.lock() {
		return
	}
	defer c.unlock()
	if id == 0 {
		c.core.releaseTopics(c)
	} else if t := c.held[id]; t != nil {
		delete(c.held, id)
		c.lastHeld = nil
		c.core.releaseTopic(c.session, t)
	}
}

func (r *Core) releaseTopic(s *Session, t *Topic) {
	r.chargeNames(s, -match.TopicCost(t.Name))
	r.Topics.Release(t)
}

func (r *Core) releaseTopics(c *Conn) {
	held := c.held
	c.held, c.lastHeld = nil, nil
	r.soon(len(held), func(yield func()) {
		for _, t := range held {
			r.releaseTopic(c.session, t)
			yield()
		}
	})
}

// List returns the topics that filter matches and the client may read, in order
// of name. It may take long, so it is not for a packet loop.
func (c *Conn) List(filter string) ([]*Topic, error) {
	if !c.lock() {
		return nil, c.Closed()
	}
	if refusal := c.core.checkPath(filter, topic.CheckFilter); refusal != nil {
		defer c.unlock()
		return nil, c.refuse(refusal)
	}
	var topics []*Topic
	for t := range c.core.Topics.All() {
		if topic.Match(filter, t.Name) && c.session.mayRead(t.Name) {
			topics = append(topics, t)
		}
		c.core.Yield(1)
	}
	c.unlock()
	slices.SortFunc(topics, func(a, b *Topic) int { return strings.Compare(a.Name, b.Name) })
	return slices.CompactFunc(topics, func(a, b *Topic) bool { return a.Name == b.Name }), nil
}
