package store

import (
	"encoding/binary"
	"hash/crc32"
)

// A record is one commit in the write-ahead file. In big-endian order:
//
//	record  checksum of the rest (4), size of the rows (4), mark (16), rows
//	row     table (1), size of the key (2), size of the value + 1, or 0 to remove (4), key, value
const (
	markSize         = 16
	recordHeaderSize = checksumSize + 4 + markSize
	rowHeaderSize    = 7
)

// mark names a commit. The one in the database names the last that it holds.
type mark struct {
	// file is the id of the write-ahead file, or 0 if the database needs none. It
	// is random, so that no payload left over in the file can pass for a record.
	file   uint64
	number uint64
}

func (m mark) next() mark { return mark{m.file, m.number + 1} }

func (m mark) append(to []byte) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(to, m.file), m.number)
}

func parseMark(from []byte) mark {
	return mark{binary.BigEndian.Uint64(from), binary.BigEndian.Uint64(from[8:])}
}

func recordSize(rows []row) int {
	size := recordHeaderSize
	for _, r := range rows {
		size += rowHeaderSize + len(r.key) + len(r.value)
	}
	return size
}

// encodeRecord overwrites buffer, and returns it as append would.
func encodeRecord(buffer []byte, m mark, rows []row) []byte {
	record := m.append(append(buffer[:0], make([]byte, recordHeaderSize-markSize)...))
	for _, r := range rows {
		var valueField uint32
		if r.value != nil {
			valueField = uint32(len(r.value)) + 1
		}
		record = binary.BigEndian.AppendUint16(append(record, byte(r.table)), uint16(len(r.key)))
		record = binary.BigEndian.AppendUint32(record, valueField)
		record = append(append(record, r.key...), r.value...)
	}
	binary.BigEndian.PutUint32(record[checksumSize:], uint32(len(record)-recordHeaderSize))
	binary.BigEndian.PutUint32(record, crc32.Checksum(record[checksumSize:], castagnoli))
	return record
}

// parseRecord reads the record that data starts with, if it is a whole one of that file.
func parseRecord(data []byte, file uint64) (number uint64, rows []row, ok bool) {
	if len(data) < recordHeaderSize {
		return 0, nil, false
	}
	m := parseMark(data[recordHeaderSize-markSize:])
	end := recordHeaderSize + uint64(binary.BigEndian.Uint32(data[checksumSize:]))
	if m.file != file || end > uint64(len(data)) || storedChecksum(data) != crc32.Checksum(data[checksumSize:end], castagnoli) {
		return 0, nil, false
	}
	rows, ok = parseRows(data[recordHeaderSize:end])
	return m.number, rows, ok
}

func parseRows(data []byte) (rows []row, ok bool) {
	for len(data) >= rowHeaderSize {
		r := row{table: tableID(data[0])}
		keyEnd := rowHeaderSize + uint64(binary.BigEndian.Uint16(data[1:]))
		valueField := uint64(binary.BigEndian.Uint32(data[3:]))
		end := keyEnd + max(valueField, 1) - 1
		if end > uint64(len(data)) {
			return nil, false
		}
		if r.key = data[rowHeaderSize:keyEnd]; !r.hasValidKey() {
			return nil, false
		}
		if valueField > 0 {
			r.value = data[keyEnd:end]
		}
		rows, data = append(rows, r), data[end:]
	}
	return rows, len(data) == 0
}

func (r row) hasValidKey() bool {
	if r.table == logTable {
		return len(r.key) == 8
	}
	return r.table == stateTable && len(r.key) >= len(statePrefix) && len(r.key) <= len(statePrefix)+MaxKey
}
