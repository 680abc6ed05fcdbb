package store

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"reflect"
	"testing"
)

var sampleRows = Batch{
	Append: []Entry{{1, []byte("21.4")}, {2, nil}},
	Remove: []uint64{1},
	State:  []Change{{"", []byte("no key")}, {"empty", []byte{}}, {"gone", nil}},
}.rows()

func TestOnlyAWholeRecordOfThisFileIsRead(t *testing.T) {
	record := encodeRecord(nil, mark{7, 9}, sampleRows)
	if number, rows, ok := parseRecord(record, 7); !ok || number != 9 || !reflect.DeepEqual(rows, sampleRows) {
		t.Fatalf("got commit %d: %v", number, rows)
	}
	if _, _, ok := parseRecord(record, 5); ok {
		t.Error("another file's record was read")
	}
	for i := range record {
		if _, _, ok := parseRecord(record[:i], 7); ok {
			t.Errorf("a record cut at %d was read", i)
		}
		for bit := range 8 {
			record[i] ^= 1 << bit
			if _, _, ok := parseRecord(record, 7); ok {
				t.Errorf("bit %d of byte %d does not matter", bit, i)
			}
			record[i] ^= 1 << bit
		}
	}
}

func FuzzRecord(f *testing.F) {
	f.Add(encodeRecord(nil, mark{7, 9}, sampleRows))
	f.Fuzz(func(t *testing.T, data []byte) {
		if data = bytes.Clone(data); len(data) >= checksumSize { // or little would get past the checksum
			binary.BigEndian.PutUint32(data, crc32.Checksum(data[checksumSize:], castagnoli))
		}
		number, rows, ok := parseRecord(data, 7)
		if !ok {
			return
		}
		newOverlay().add(rows)
		if again := encodeRecord(nil, mark{7, number}, rows); !bytes.HasPrefix(data, again) || len(again) != recordSize(rows) {
			t.Errorf("%x was read as %x", data, again)
		}
	})
}
