package store

import (
	"errors"
	"fmt"
	"slices"
	"syscall"

	bolt "go.etcd.io/bbolt"
)

var markKey = []byte("last")

func markRow(m mark) row { return row{markTable, markKey, m.append(nil)} }

// readMark also reports whether the format is an earlier one.
func readMark(db *bolt.DB) (m mark, older bool, err error) {
	err = db.View(func(tx *bolt.Tx) error {
		older = tx.Bucket([]byte(formatBucket)).Sequence() < format
		marks, err := openTable(tx, markTable)
		if err != nil {
			return err
		}
		stored := marks.bucket.Get(markKey)
		if len(stored) != checksumSize+markSize {
			return fmt.Errorf("%w: it does not name its last commit", ErrDamaged)
		}
		m = parseMark(stored[checksumSize:])
		return nil
	})
	return m, older, err
}

// checkpoint moves the overlay and then rows into the database, as the commit m.
// After that, nothing in the write-ahead file is needed.
//
// It is also the whole migration from format 1, whose records are valid as they are: the
// first new rows and the new number are one transaction, so no older broker sees such rows.
func (d *disk) checkpoint(m mark, rows []row) error {
	migrates := d.older && len(rows) > 0
	rows = slices.Concat(d.recent.rows(logTable, nil), d.recent.rows(stateTable, nil), rows, []row{markRow(m)})
	var number int
	err := guard(nil, func() error {
		return d.db.Update(func(tx *bolt.Tx) error {
			if number = tx.ID(); migrates {
				if err := tx.Bucket([]byte(formatBucket)).SetSequence(format); err != nil {
					return err
				}
			}
			return writeRows(tx, rows)
		})
	})
	if err == nil {
		d.last, d.recent, d.older = m, newOverlay(), d.older && !migrates
	} else if !d.leftNoTrace(number, err) {
		d.broken = err
	}
	return err
}

// leftNoTrace reports that a checkpoint failed before its last write, as on a full
// disk, so that another may be tried.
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

func writeRows(tx *bolt.Tx, rows []row) (err error) {
	var tables [len(tableNames)]*table
	for id := range tables {
		if tables[id], err = openTable(tx, tableID(id)); err != nil {
			return err
		}
	}
	tables[logTable].bucket.FillPercent = 1 // keys only rise, so room left in a page would stay empty
	for _, r := range rows {
		if r.value == nil {
			err = tables[r.table].remove(r.key)
		} else {
			err = tables[r.table].put(r.key, r.value)
		}
		if err != nil {
			return err
		}
	}
	for _, t := range tables {
		if err := t.finish(); err != nil {
			return err
		}
	}
	return nil
}
