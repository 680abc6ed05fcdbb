package store

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"runtime/debug"
	"sync"
	"syscall"

	bolt "go.etcd.io/bbolt"
)

// disk is the Store in a data folder. A commit goes to the write-ahead file, for
// one sync, and one that does not fit there takes all before it to the database.
type disk struct {
	db      *bolt.DB
	path    string
	walSize int

	mu     sync.Mutex
	wal    *wal // nil until a commit needs it, unless a crash left one
	recent overlay
	last   mark
	older  bool // the database still has an earlier format's number
	// broken is why no further commit can be trusted. After a failed sync the kernel
	// may have dropped the page, and will report the next sync as a success.
	broken error
}

func (d *disk) Commit(batch Batch) error {
	if err := batch.check(); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	var err error
	if d.broken == nil && !batch.empty() {
		err = d.commit(batch.rows())
	}
	if d.broken != nil {
		return fmt.Errorf("%w; then start the broker again", explain(d.path, d.broken))
	}
	return explain(d.path, err)
}

func (d *disk) commit(rows []row) (err error) {
	if d.wal == nil {
		// With no room for the file, the database's free pages still let a backlog drain.
		if d.wal, err = createWAL(walPath(d.path), d.walSize); errors.Is(err, syscall.ENOSPC) {
			return d.checkpoint(d.last.next(), rows)
		} else if err != nil {
			return err
		}
	}
	next := mark{d.wal.id, d.last.number + 1}
	if !d.older && d.wal.fits(rows) && len(d.recent[logTable])+len(d.recent[stateTable]) < overlayRows {
		return d.writeAhead(next, rows)
	}
	if err = d.checkpoint(next, rows); err == nil {
		d.wal.rewind()
	}
	return err
}

func (d *disk) writeAhead(m mark, rows []row) error {
	if err := d.wal.write(m, rows); err != nil {
		if errors.Is(err, syscall.EIO) {
			d.broken = err
		}
		return err
	}
	if d.broken = syncData(d.wal.file); d.broken != nil {
		return d.broken
	}
	d.last = m
	d.recent.add(rows)
	return nil
}

func (d *disk) Read(after uint64, visit func(Entry) bool) error {
	if after == math.MaxUint64 {
		return nil
	}
	return d.scan(logTable, logKey(after+1), visitEntry(visit))
}

func (d *disk) State(visit func(key string, value []byte) error) error {
	var refusal error
	err := d.scan(stateTable, nil, func(key, value []byte) bool {
		refusal = visit(string(key[len(statePrefix):]), value)
		return refusal == nil
	})
	if err != nil {
		return err
	}
	return refusal
}

func (d *disk) Get(seqs []uint64, visit func(Entry) bool) error {
	return d.view(logTable, visitEntry(visit), func(t *table, visit rowVisitor) (err error) {
		for _, seq := range seqs {
			key := logKey(seq)
			value, recent := d.recent[logTable][string(key)]
			if !recent {
				value, err = t.get(key)
			}
			if err != nil || value != nil && !visit(key, value) {
				break
			}
		}
		return err
	})
}

type rowVisitor func(key, value []byte) bool

func visitEntry(visit func(Entry) bool) rowVisitor {
	return func(key, value []byte) bool { return visit(Entry{binary.BigEndian.Uint64(key), value}) }
}

func (d *disk) scan(id tableID, from []byte, visit rowVisitor) error {
	return d.view(id, visit, func(t *table, visit rowVisitor) error { return t.scanUnder(d.recent.rows(id, from), from, visit) })
}

func (d *disk) view(id tableID, visit rowVisitor, read func(*table, rowVisitor) error) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	visiting := false
	return explain(d.path, guard(&visiting, func() error {
		return d.db.View(func(tx *bolt.Tx) error {
			table, err := openTable(tx, id)
			if err != nil {
				return err
			}
			return read(table, func(key, value []byte) bool {
				visiting = true
				more := visit(key, value)
				visiting = false
				return more
			})
		})
	}))
}

// Close leaves the database alone in the folder. If the disk does not allow that,
// it leaves what a crash would.
func (d *disk) Close() (err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.broken == nil && d.last.file != 0 {
		err = d.checkpoint(mark{number: d.last.number}, nil)
	}
	if d.wal != nil {
		err = cmp.Or(err, d.wal.file.Close())
	}
	if err == nil && d.broken == nil {
		err = removeWAL(walPath(d.path)) // while the database's lock keeps the next broker out
	}
	d.wal, d.broken = nil, fs.ErrClosed
	return explain(d.path, cmp.Or(err, d.db.Close()))
}

// guard turns bbolt's panics, and faults in its mapped file, into ErrDamaged.
// A panic while *visiting is the caller's own bug, and goes on.
func guard(visiting *bool, work func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if visiting != nil && *visiting {
			return
		}
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", ErrDamaged, cause)
		}
	}()
	return work()
}

// explain names the file, and the way out.
func explain(path string, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, ErrDamaged):
		return fmt.Errorf("%s is %w; it was left as it is: restore a backup, or move the folder away to start empty", path, err)
	case errors.Is(err, ErrNewerFormat):
		return fmt.Errorf("%s was %w: upgrade Pipit, or use another data folder", path, err)
	case errors.Is(err, ErrInUse):
		return fmt.Errorf("%s is %w: stop that one, or use another data folder", path, err)
	case errors.Is(err, syscall.ENOSPC):
		return fmt.Errorf("cannot use %s: %w: make room; what was acknowledged is kept", path, err)
	}
	return fmt.Errorf("cannot use %s: %w: check the disk and the folder's permissions", path, err)
}
