package store

import (
	"bytes"
	"encoding/binary"
	"slices"
)

// tableID is an index into tableNames, and is stored in records.
type tableID byte

const (
	logTable tableID = iota
	stateTable
	markTable // holds one row, and only checkpoints write it
)

var tableNames = [...]string{logTable: "log", stateTable: "state", markTable: "mark"}

// statePrefix starts every state key, as bbolt has no empty key.
const statePrefix = "k"

// row is one change to a table. A nil value removes the key.
type row struct {
	table      tableID
	key, value []byte
}

func logKey(seq uint64) []byte { return binary.BigEndian.AppendUint64(nil, seq) }

// rows shares its values with the batch.
func (b Batch) rows() []row {
	rows := make([]row, 0, len(b.Append)+len(b.Remove)+len(b.State))
	for _, entry := range b.Append {
		if entry.Data == nil {
			entry.Data = []byte{}
		}
		rows = append(rows, row{logTable, logKey(entry.Seq), entry.Data})
	}
	for _, seq := range b.Remove {
		rows = append(rows, row{logTable, logKey(seq), nil})
	}
	for _, change := range b.State {
		rows = append(rows, row{stateTable, []byte(statePrefix + change.Key), change.Value})
	}
	return rows
}

// overlayRows keeps a checkpoint short when rows are small, as removals are.
const overlayRows = 8 << 10

// overlay holds the latest of each row that is only in the write-ahead file,
// whose size is therefore its bound.
type overlay [markTable]map[string][]byte

func newOverlay() overlay { return overlay{logTable: {}, stateTable: {}} }

func (o overlay) add(rows []row) {
	for _, r := range rows {
		o[r.table][string(r.key)] = bytes.Clone(r.value)
	}
}

// rows returns a table's rows from a key on, in order.
func (o overlay) rows(id tableID, from []byte) (rows []row) {
	for key, value := range o[id] {
		if key >= string(from) {
			rows = append(rows, row{id, []byte(key), value})
		}
	}
	slices.SortFunc(rows, func(a, b row) int { return bytes.Compare(a.key, b.key) })
	return rows
}

// scanUnder is t.scan as it would be with the sorted rows of newer written to t.
func (t *table) scanUnder(newer []row, from []byte, visit func(key, value []byte) bool) error {
	more := true
	show := func(key, value []byte) {
		if more && value != nil {
			more = visit(key, value)
		}
	}
	err := t.scan(from, func(key, value []byte) bool {
		for ; len(newer) > 0 && bytes.Compare(newer[0].key, key) <= 0; newer = newer[1:] {
			if bytes.Equal(newer[0].key, key) {
				value = newer[0].value
			} else {
				show(newer[0].key, newer[0].value)
			}
		}
		show(key, value)
		return more
	})
	if err != nil {
		return err
	}
	for _, r := range newer {
		show(r.key, r.value)
	}
	return nil
}
