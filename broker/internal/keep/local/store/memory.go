package store

import (
	"bytes"
	"cmp"
	"maps"
	"slices"
	"sync"
)

// Memory is a Store that needs no disk. It keeps its contents after Close, so
// that a test can restart a broker on it.
type Memory struct {
	mu      sync.RWMutex
	log     []Entry // in order; nil Data marks a removed entry
	removed int     // how many such marks there are
	state   map[string][]byte
}

// NewMemory returns an empty store.
func NewMemory() *Memory {
	return &Memory{state: map[string][]byte{}}
}

// Commit implements Store.
func (m *Memory) Commit(batch Batch) error {
	if err := batch.check(); err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, entry := range batch.Append {
		m.put(Entry{entry.Seq, append([]byte{}, entry.Data...)})
	}
	for _, seq := range batch.Remove {
		m.remove(seq)
	}
	for _, change := range batch.State {
		if change.Value == nil {
			delete(m.state, change.Key)
		} else {
			m.state[change.Key] = bytes.Clone(change.Value)
		}
	}
	return nil
}

func (m *Memory) find(seq uint64) (index int, found bool) {
	return slices.BinarySearchFunc(m.log, seq, func(e Entry, seq uint64) int { return cmp.Compare(e.Seq, seq) })
}

func (m *Memory) put(entry Entry) {
	i, found := m.find(entry.Seq)
	if !found {
		m.log = slices.Insert(m.log, i, entry)
		return
	}
	if m.log[i].Data == nil {
		m.removed--
	}
	m.log[i] = entry
}

// remove only marks, and sweeps once half the log is marks, so that draining a
// backlog takes linear time.
func (m *Memory) remove(seq uint64) {
	i, found := m.find(seq)
	if !found || m.log[i].Data == nil {
		return
	}
	m.log[i].Data = nil
	if m.removed++; m.removed > len(m.log)/2 {
		m.log = slices.DeleteFunc(m.log, func(e Entry) bool { return e.Data == nil })
		m.removed = 0
	}
}

// Read implements Store.
func (m *Memory) Read(after uint64, visit func(Entry) bool) error {
	m.mu.RLock()
	defer m.mu.RUnlock()
	i, found := m.find(after)
	if found {
		i++
	}
	for _, entry := range m.log[i:] {
		if entry.Data != nil && !visit(entry) {
			break
		}
	}
	return nil
}

// Get implements Store.
func (m *Memory) Get(seqs []uint64, visit func(Entry) bool) error {
	m.mu.RLock()
	defer m.mu.RUnlock()
	for _, seq := range seqs {
		if i, found := m.find(seq); found && m.log[i].Data != nil && !visit(m.log[i]) {
			break
		}
	}
	return nil
}

// State implements Store.
func (m *Memory) State(visit func(key string, value []byte) error) error {
	m.mu.RLock()
	defer m.mu.RUnlock()
	for _, key := range slices.Sorted(maps.Keys(m.state)) {
		if err := visit(key, m.state[key]); err != nil {
			return err
		}
	}
	return nil
}

// Close implements Store, and leaves the store usable.
func (m *Memory) Close() error { return nil }
