package streamtest

import (
	"sync"
	"sync/atomic"

	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
)

// SlowDisk is a store whose commits wait while it is locked.
type SlowDisk struct {
	store.Store
	sync.Mutex
	Commits atomic.Int64
	// Failure, if set under the lock, is what commits return.
	Failure error
}

// NewSlowDisk returns an empty store.
func NewSlowDisk() *SlowDisk { return &SlowDisk{Store: store.NewMemory()} }

// Commit is for the router.
func (d *SlowDisk) Commit(batch store.Batch) error {
	d.Lock()
	defer d.Unlock()
	if d.Failure != nil {
		return d.Failure
	}
	d.Commits.Add(1)
	return d.Store.Commit(batch)
}
