package store

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"

	bolt "go.etcd.io/bbolt"
)

const checksumSize = 4

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// table is a bucket that notices damage, as bbolt checks only its two meta
// pages. Each value starts with a checksum of its key and itself. The bucket's
// sequence number holds a total over all of them, which shows a missing row and
// costs no further page in a commit.
type table struct {
	bucket *bolt.Bucket
	total  uint64
}

func openTable(tx *bolt.Tx, id tableID) (*table, error) {
	name := tableNames[id]
	bucket := tx.Bucket([]byte(name))
	if bucket == nil {
		return nil, fmt.Errorf("%w: the %s is missing", ErrDamaged, name)
	}
	return &table{bucket, bucket.Sequence()}, nil
}

func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value)
}

func storedChecksum(row []byte) uint32 { return binary.BigEndian.Uint32(row) }

// weight is what a row adds to its table's total.
func weight(checksum uint32) uint64 { return 1<<32 | uint64(checksum) }

func (t *table) put(key, value []byte) error {
	if old := t.bucket.Get(key); old != nil {
		t.total -= weight(storedChecksum(old))
	}
	row := binary.BigEndian.AppendUint32(make([]byte, 0, checksumSize+len(value)), checksum(key, value))
	t.total += weight(storedChecksum(row))
	return t.bucket.Put(key, append(row, value...))
}

func (t *table) remove(key []byte) error {
	old := t.bucket.Get(key)
	if old == nil {
		return nil
	}
	t.total -= weight(storedChecksum(old))
	return t.bucket.Delete(key)
}

func (t *table) finish() error {
	if t.total == t.bucket.Sequence() {
		return nil
	}
	return t.bucket.SetSequence(t.total)
}

// scan visits the rows from a key on, until visit returns false.
func (t *table) scan(from []byte, visit func(key, value []byte) bool) error {
	rows := t.bucket.Cursor()
	for key, row := rows.Seek(from); key != nil; key, row = rows.Next() {
		if len(row) < checksumSize || storedChecksum(row) != checksum(key, row[checksumSize:]) {
			return fmt.Errorf("%w: a record fails its checksum", ErrDamaged)
		}
		if !visit(key, row[checksumSize:]) {
			break
		}
	}
	return nil
}

// get returns nil for a key that is absent.
func (t *table) get(key []byte) (found []byte, err error) {
	err = t.scan(key, func(next, value []byte) bool {
		if bytes.Equal(next, key) {
			found = value
		}
		return false
	})
	return found, err
}

// verify reads every row.
func (t *table) verify() error {
	var total uint64
	err := t.scan(nil, func(key, value []byte) bool {
		total += weight(checksum(key, value))
		return true
	})
	if err == nil && total != t.total {
		return fmt.Errorf("%w: records are missing", ErrDamaged)
	}
	return err
}
