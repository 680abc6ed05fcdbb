package store

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
)

const (
	walName = "pipit.wal"
	walSize = 1 << 20
	// Each record has its blocks to itself, so that a power cut while it is
	// written cannot harm one that was acknowledged.
	blockSize = 4096
)

// wal is the write-ahead file: a block that names it, then records. It is written
// over from the start after each checkpoint and never grows, so that a sync has
// no metadata to wait for.
type wal struct {
	file   *os.File
	id     uint64
	size   int
	offset int // of the next record; size until the database has heard of this lap
	buffer []byte
}

func walPath(database string) string { return filepath.Join(filepath.Dir(database), walName) }

func walHeader(id uint64, size int) []byte {
	return fmt.Appendf(nil, "pipit write-ahead file %016x of %d bytes\n", id, size)
}

// createWAL replaces any file at path, which the database must not need.
func createWAL(path string, size int) (*wal, error) {
	if err := removeWAL(path); err != nil {
		return nil, err
	}
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return nil, err
	}
	w := &wal{file: file, id: rand.Uint64() | 1, size: size, offset: size}
	if err = w.fill(); err == nil {
		err = errors.Join(file.Sync(), syncFolder(filepath.Dir(path)))
	}
	if err != nil {
		return nil, errors.Join(err, file.Close(), removeWAL(path))
	}
	return w, nil
}

// fill writes real zeros, since the first write to space that is only reserved
// changes metadata. It goes block by block, or Linux would cache the file in large
// pieces, which are slower to sync.
func (w *wal) fill() error {
	content := make([]byte, w.size)
	copy(content, walHeader(w.id, w.size))
	for block := range slices.Chunk(content, blockSize) {
		if _, err := w.file.Write(block); err != nil {
			return err
		}
	}
	return nil
}

func removeWAL(path string) error {
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// recoverWAL adds the commits that follow last to recent, and returns the mark of
// the final one. It changes nothing in the file.
func recoverWAL(path string, last mark, recent overlay) (*wal, mark, error) {
	content, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%w: %s is missing, and the broker did not stop cleanly", ErrDamaged, walName)
	}
	if err == nil {
		last, err = replay(content, last, recent)
	}
	if err != nil {
		return nil, last, err
	}
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return nil, last, err
	}
	// A killed broker's last record may not have reached the disk, and counts from now on.
	if err := file.Sync(); err != nil {
		return nil, last, errors.Join(err, file.Close())
	}
	return &wal{file: file, id: last.file, size: len(content), offset: len(content)}, last, nil
}

// replay tries every block. What is not a record is from an earlier lap or was
// never acknowledged, unless a later record shows that a number is missing.
func replay(content []byte, last mark, recent overlay) (mark, error) {
	if !bytes.HasPrefix(content, walHeader(last.file, len(content))) {
		return last, fmt.Errorf("%w: %s is cut short, or is not the one that belongs to it", ErrDamaged, walName)
	}
	for offset := blockSize; offset < len(content); offset += blockSize {
		number, rows, ok := parseRecord(content[offset:], last.file)
		if !ok || number <= last.number {
			continue
		}
		if last = last.next(); number != last.number {
			return last, fmt.Errorf("%w: commit %d cannot be read from %s, though a later one can", ErrDamaged, last.number, walName)
		}
		recent.add(rows)
	}
	return last, nil
}

func (w *wal) fits(rows []row) bool { return recordSize(rows) <= w.size-w.offset }

// write leaves the sync to its caller. After a failure the next record takes the same place.
func (w *wal) write(m mark, rows []row) error {
	record := encodeRecord(w.buffer, m, rows)
	w.buffer = append(record, make([]byte, -len(record)&(blockSize-1))...)
	if _, err := w.file.WriteAt(w.buffer, int64(w.offset)); err != nil {
		return err
	}
	w.offset += len(w.buffer)
	return nil
}

func (w *wal) rewind() { w.offset = blockSize }
