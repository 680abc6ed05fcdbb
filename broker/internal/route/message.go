package route

import "github.com/pipit-iot/pipit/internal/ring"

const (
	// messageOverhead is about what a message costs beside its payload.
	messageOverhead = 96
	// Messages up to pooledSize are reused, so a steady flow allocates nothing.
	pooledSize  = 1280
	poolStep    = 64
	pooledBytes = 32 << 20
)

// message is shared by all the queues that it is in.
type message struct {
	topic   *Topic
	data    []byte // the payload, after the front's header if it gave one
	made    instant
	stored  *stored // nil unless it is in the log
	holders int32
	header  uint8 // the length of that header
	qos     uint8
	// borrowed says that data belongs to a retained message.
	borrowed bool
}

func (m *message) payload() []byte { return m.data[m.header:] }

func (m *message) cost() int { return messageCost(m.topic.Name, m.payload()) }

func messageCost(name string, payload []byte) int { return len(name) + len(payload) + messageOverhead }

// footprint is what m counts against the memory limit, however many hold it.
func (m *message) footprint() int64 { return int64(len(m.topic.Name) + cap(m.data) + messageOverhead) }

// messagePool hands messages out in the order in which they came back. A queue so
// lies in memory in its own order, where the processor can read ahead.
type messagePool struct {
	free  [pooledSize/poolStep + 1]ring.Ring[*message] // by capacity
	bytes int
}

// newMessage returns a copy of data that the caller holds until it calls drop.
func (r *Router) newMessage(t *Topic, data []byte, header int, qos uint8, made instant) *message {
	m := r.pool.get(len(data))
	m.topic, m.data, m.header, m.qos, m.made, m.holders = t, append(m.data, data...), uint8(header), qos, made, 1
	r.budget.queued += m.footprint()
	return m
}

func (r *Router) drop(m *message) {
	if m.holders--; m.holders == 0 {
		r.budget.queued -= m.footprint()
		r.pool.put(m)
	}
}

func (p *messagePool) get(size int) *message {
	if size > pooledSize {
		return &message{data: make([]byte, 0, size)}
	}
	class := (size + poolStep - 1) / poolStep
	free := &p.free[class]
	if free.Len() == 0 && class == 1 {
		// A reading lies beside its message, which saves a cache miss on every hop.
		both := new(struct {
			message
			room [poolStep]byte
		})
		both.data = both.room[:0]
		return &both.message
	} else if free.Len() == 0 {
		return &message{data: make([]byte, 0, class*poolStep)}
	}
	m := free.Pop()
	p.bytes -= cap(m.data) + messageOverhead
	return m
}

// shrink lets go of what a burst left behind. A steady flow soon has enough again.
func (p *messagePool) shrink() {
	if p.bytes > pooledBytes/32 {
		*p = messagePool{}
	}
}

func (p *messagePool) put(m *message) {
	if !m.borrowed && cap(m.data) <= pooledSize && p.bytes < pooledBytes {
		m.topic, m.stored, m.data = nil, nil, m.data[:0]
		p.free[cap(m.data)/poolStep].Push(m)
		p.bytes += cap(m.data) + messageOverhead
	}
}
