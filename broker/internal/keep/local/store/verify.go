package store

import (
	"errors"
	"fmt"
	"os"
	"syscall"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// verify reads the whole file, and writes nothing.
func verify(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	if size, err := sizeOf(file); err != nil {
		return err
	} else if size == 0 {
		return fmt.Errorf("%w: it is empty", ErrDamaged)
	}
	db, err := bolt.Open(path, 0o600, &bolt.Options{ReadOnly: true, Timeout: lockWait})
	if _, system := errors.AsType[syscall.Errno](err); system || errors.Is(err, bolterrors.ErrTimeout) {
		return err
	} else if err != nil {
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	defer db.Close()
	size, err := sizeOf(file) // again, now that no other broker can grow it
	if err != nil {
		return err
	}
	return db.View(func(tx *bolt.Tx) error {
		if err := checkPages(file, size, uint64(db.Info().PageSize)); err != nil {
			return err
		}
		return verifyContents(tx)
	})
}

func sizeOf(file *os.File) (uint64, error) {
	info, err := file.Stat()
	if err != nil {
		return 0, err
	}
	return uint64(info.Size()), nil
}

func verifyContents(tx *bolt.Tx) error {
	version := tx.Bucket([]byte(formatBucket))
	if version == nil || version.Sequence() == 0 {
		return fmt.Errorf("%w: it has no format version", ErrDamaged)
	}
	if version.Sequence() > format {
		return fmt.Errorf("%w (%d; this broker reads %d)", ErrNewerFormat, version.Sequence(), format)
	}
	for id := range tableNames {
		table, err := openTable(tx, tableID(id))
		if err != nil {
			return err
		}
		if err := table.verify(); err != nil {
			return err
		}
	}
	return nil
}
