package simulation

import (
	"bytes"
	"errors"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
)

var (
	errDisk     = errors.New("input/output error")
	errPowerCut = errors.New("the power is off")
)

// A disk is one run of the broker's view of what is stored. A commit takes time,
// and until it returns a power cut may forget it.
type disk struct {
	*store.Memory // what is synced
	world         *world
	instant       bool         // nothing takes time, as while the broker starts
	unsynced      *store.Batch // the commit under way
	off           bool
	slowTill      time.Duration
	failTill      time.Duration
}

func (d *disk) spin() {
	if d.instant {
		return
	}
	w := d.world
	latency := w.diskLatency
	if w.elapsed < d.slowTill {
		latency = 3 * time.Second
	}
	w.await(w.upTo(latency), func() bool { return d.off })
}

func (d *disk) Commit(batch store.Batch) error {
	w, began := d.world, d.world.elapsed
	d.unsynced = &batch
	if d.spin(); d.off {
		return errPowerCut
	}
	if w.elapsed < d.failTill {
		w.note("disk", "a commit failed")
		d.interrupt()
		return errDisk
	}
	d.unsynced, w.syncedUpTo = nil, began
	w.logf("disk: committed %d entries, %d removals, %d keys", len(batch.Append), len(batch.Remove), len(batch.State))
	return d.Memory.Commit(batch)
}

// interrupt leaves all of the commit under way on the disk, or none of it.
func (d *disk) interrupt() {
	if d.world.oneIn(2) {
		d.world.note("disk", "an unfinished commit was forgotten")
	} else if err := d.Memory.Commit(*d.unsynced); err != nil {
		d.world.fail("the store refused a batch: %w", err)
	} else {
		d.world.note("disk", "an unfinished commit was kept")
	}
	d.unsynced = nil
}

func (d *disk) cutPower() {
	if d.off = true; d.unsynced != nil {
		d.interrupt()
	}
}

func (d *disk) Read(after uint64, visit func(store.Entry) bool) error {
	err := d.Memory.Read(after, visit)
	d.spin()
	return err
}

func (d *disk) Get(seqs []uint64, visit func(store.Entry) bool) error {
	err := d.Memory.Get(seqs, visit)
	d.spin()
	return err
}

// holds reports whether an entry of the log contains text.
func holds(s store.Store, text string) (found bool, err error) {
	err = s.Read(0, func(e store.Entry) bool {
		found = bytes.Contains(e.Data, []byte(text))
		return !found
	})
	return found, err
}
