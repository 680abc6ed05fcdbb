package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"runtime/debug"
	"sync"
	"syscall"

	bolt "go.etcd.io/bbolt"
)

const (
	logTable   = "log"
	stateTable = "state"
	// statePrefix starts every state key, as bbolt has no empty key.
	statePrefix = "k"
)

// disk is the Store in a data folder.
type disk struct {
	db   *bolt.DB
	path string

	writing sync.Mutex
	broken  error // why no further commit can be trusted
}

func (d *disk) Commit(batch Batch) error {
	if err := batch.check(); err != nil {
		return err
	}
	d.writing.Lock()
	defer d.writing.Unlock()
	if d.broken != nil || batch.empty() {
		return d.broken
	}
	var number int
	err := guard(nil, func() error {
		return d.db.Update(func(tx *bolt.Tx) error {
			number = tx.ID()
			return errors.Join(writeLog(tx, batch), writeState(tx, batch.State))
		})
	})
	if err != nil && !d.leftNoTrace(number, err) {
		d.broken = fmt.Errorf("%w; then start the broker again", explain(d.path, err))
		return d.broken
	}
	return explain(d.path, err)
}

// leftNoTrace reports that a commit failed before its last write, as on a full
// disk, so that another may be tried. After a failed last sync the kernel may have
// dropped the page, and will report the next sync as a success.
func (d *disk) leftNoTrace(number int, cause error) bool {
	if errors.Is(cause, ErrDamaged) || errors.Is(cause, syscall.EIO) {
		return false
	}
	latest := number
	err := d.db.View(func(tx *bolt.Tx) error {
		latest = tx.ID()
		return nil
	})
	return err == nil && latest < number
}

func logKey(seq uint64) []byte { return binary.BigEndian.AppendUint64(nil, seq) }

func writeLog(tx *bolt.Tx, batch Batch) error {
	log, err := openTable(tx, logTable)
	if err != nil {
		return err
	}
	log.bucket.FillPercent = 1 // keys only rise, so room left in a page would stay empty
	for _, entry := range batch.Append {
		if err := log.put(logKey(entry.Seq), entry.Data); err != nil {
			return err
		}
	}
	for _, seq := range batch.Remove {
		if err := log.remove(logKey(seq)); err != nil {
			return err
		}
	}
	return log.finish()
}

func writeState(tx *bolt.Tx, changes []Change) error {
	state, err := openTable(tx, stateTable)
	if err != nil {
		return err
	}
	for _, change := range changes {
		key := []byte(statePrefix + change.Key)
		if change.Value == nil {
			err = state.remove(key)
		} else {
			err = state.put(key, change.Value)
		}
		if err != nil {
			return err
		}
	}
	return state.finish()
}

func (d *disk) Read(after uint64, visit func(Entry) bool) error {
	if after == math.MaxUint64 {
		return nil
	}
	return d.scan(logTable, logKey(after+1), func(key, value []byte) bool {
		return visit(Entry{binary.BigEndian.Uint64(key), value})
	})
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

func (d *disk) scan(name string, from []byte, visit func(key, value []byte) bool) error {
	visiting := false
	return explain(d.path, guard(&visiting, func() error {
		return d.db.View(func(tx *bolt.Tx) error {
			table, err := openTable(tx, name)
			if err != nil {
				return err
			}
			return table.scan(from, func(key, value []byte) bool {
				visiting = true
				more := visit(key, value)
				visiting = false
				return more
			})
		})
	}))
}

func (d *disk) Close() error { return explain(d.path, d.db.Close()) }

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
		return fmt.Errorf("%s is %w; it was left as it is: restore a backup, or move it away to start empty", path, err)
	case errors.Is(err, ErrNewerFormat):
		return fmt.Errorf("%s was %w: upgrade Pipit, or use another data folder", path, err)
	case errors.Is(err, ErrInUse):
		return fmt.Errorf("%s is %w: stop that one, or use another data folder", path, err)
	case errors.Is(err, syscall.ENOSPC):
		return fmt.Errorf("cannot use %s: %w: make room; what was acknowledged is kept", path, err)
	}
	return fmt.Errorf("cannot use %s: %w: check the disk and the folder's permissions", path, err)
}
