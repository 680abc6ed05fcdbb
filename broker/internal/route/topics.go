package route

import (
	"cmp"
	"container/list"
	"slices"
	"strings"

	"github.com/pipit-iot/pipit/internal/topic"
)

const (
	topicOverhead = 192
	// idleTopicBytes bounds the topics that nobody holds. They are kept for their
	// ids and their cached subscribers, and forgotten oldest first.
	idleTopicBytes = 8 << 20
)

// Topic is an entry in the router's table. An id is never given out twice, so a
// name that was forgotten comes back under a new one.
type Topic struct {
	ID   uint64
	Name string

	holders    int
	idle       *list.Element
	targets    []target
	generation uint64
}

// nodeCost is about what one level of a path costs in a topic.Tree.
const nodeCost = 256

func pathCost(path string) int64 { return int64(len(path) + nodeCost*(1+strings.Count(path, "/"))) }

func topicCost(name string) int64 { return int64(len(name) + topicOverhead) }

type topicTable struct {
	byName    map[string]*Topic
	lastID    uint64
	idle      list.List
	idleBytes int64
}

// topicNamed finds or makes the entry of a valid name.
func (r *Router) topicNamed(name string) *Topic {
	t := r.topics.byName[name]
	if t == nil {
		r.topics.lastID++
		t = &Topic{ID: r.topics.lastID, Name: name}
		r.topics.byName[name] = t
		r.rest(t)
	}
	return t
}

// resolve is topicNamed for bytes from a client. It allocates only for a name
// that is new.
func (r *Router) resolve(name []byte) (*Topic, *Refusal) {
	if t := r.topics.byName[string(name)]; t != nil {
		if t.idle != nil {
			r.topics.idle.MoveToBack(t.idle)
		}
		return t, nil
	}
	text := string(name)
	if refusal := r.checkPath(text, topic.CheckName); refusal != nil {
		return nil, refusal
	}
	return r.topicNamed(text), nil
}

func (r *Router) checkPath(path string, check func(string) error) *Refusal {
	if len(path) > r.limits.Topic {
		return Refuse(InvalidTopic, "a topic of %d bytes is over the limit of %d", len(path), r.limits.Topic)
	}
	if levels := 1 + strings.Count(path, "/"); levels > r.limits.Levels {
		return Refuse(InvalidTopic, "a topic of %d levels is over the limit of %d", levels, r.limits.Levels)
	}
	if err := check(path); err != nil {
		return AsRefusal(err, InvalidTopic)
	}
	return nil
}

func (r *Router) pin(t *Topic) {
	if t.holders++; t.idle != nil {
		r.topics.idle.Remove(t.idle)
		r.topics.idleBytes -= topicCost(t.Name)
		t.idle = nil
	}
}

func (r *Router) unpin(t *Topic) {
	if t.holders--; t.holders == 0 {
		r.rest(t)
	}
}

func (r *Router) rest(t *Topic) {
	table := &r.topics
	t.idle = table.idle.PushBack(t)
	table.idleBytes += topicCost(t.Name)
	for table.idleBytes > idleTopicBytes {
		oldest := table.idle.Remove(table.idle.Front()).(*Topic)
		table.idleBytes -= topicCost(oldest.Name)
		delete(table.byName, oldest.Name)
		r.matches.forget(oldest)
	}
}

// Create settles that the client may publish under name, and holds the topic so
// that Publication.TopicID can refer to it. The flag says that it is new.
func (c *Conn) Create(name []byte) (t *Topic, created bool, err error) {
	if !c.lock() {
		return nil, false, c.Closed()
	}
	defer c.unlock()
	r := c.router
	text := string(name)
	refusal := cmp.Or(r.checkPath(text, topic.CheckName), checkPublisher(c.session.rights, text))
	if refusal != nil {
		return nil, false, r.refuse(c, refusal)
	}
	t = r.topics.byName[text]
	if created = t == nil; !created && c.held[t.ID] != nil {
		return t, false, nil
	}
	if refusal := r.checkNames(c.session.names, topicCost(text)); refusal != nil {
		return nil, false, r.refuse(c, refusal)
	}
	t = r.topicNamed(text)
	r.pin(t)
	r.chargeNames(c.session, topicCost(text))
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
		c.router.releaseTopics(c)
	} else if t := c.held[id]; t != nil {
		c.router.releaseTopic(c, t)
	}
}

func (r *Router) releaseTopic(c *Conn, t *Topic) {
	delete(c.held, t.ID)
	c.lastHeld = nil
	r.chargeNames(c.session, -topicCost(t.Name))
	r.unpin(t)
}

func (r *Router) releaseTopics(c *Conn) {
	for _, t := range c.held {
		r.releaseTopic(c, t)
	}
	c.held = nil
}

// List returns the topics that filter matches and the client may read, in order
// of name.
func (c *Conn) List(filter string) ([]*Topic, error) {
	if !c.lock() {
		return nil, c.Closed()
	}
	if refusal := c.router.checkPath(filter, topic.CheckFilter); refusal != nil {
		defer c.unlock()
		return nil, c.router.refuse(c, refusal)
	}
	var topics []*Topic
	for name, t := range c.router.topics.byName {
		if topic.Match(filter, name) && c.session.mayRead(name) {
			topics = append(topics, t)
		}
	}
	c.unlock()
	slices.SortFunc(topics, func(a, b *Topic) int { return strings.Compare(a.Name, b.Name) })
	return topics, nil
}

// refuse logs and counts the refusal of one request.
func (r *Router) refuse(c *Conn, refusal *Refusal) error {
	r.stats.Refusals[refusal.Reason]++
	r.log.Warn("refused", "client", c.session.name, "reason", refusal.Reason.String(), "detail", refusal.Detail)
	return refusal
}
