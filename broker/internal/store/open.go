package store

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

const (
	fileName = "pipit.db"
	// format is the version of everything in the file, the caller's bytes included.
	// It is the sequence number of formatBucket, in this and every later format.
	format       = 1
	formatBucket = "pipit-format"
	// lockWait covers a broker that was just killed and is not quite gone.
	lockWait = time.Second
)

// Open returns the store in dir, and creates both if need be. It reads the whole
// file before it writes a byte, so a file that it refuses stays as it was.
func Open(dir string) (Store, error) {
	path := filepath.Join(dir, fileName)
	db, err := open(path)
	if errors.Is(err, bolterrors.ErrTimeout) {
		err = ErrInUse
	}
	if err != nil {
		return nil, explain(path, err)
	}
	return &disk{db: db, path: path}, nil
}

func open(path string) (*bolt.DB, error) {
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		if err := create(path); err != nil {
			return nil, err
		}
	}
	if err := guard(nil, func() error { return verify(path) }); err != nil {
		return nil, err
	}
	return openForWriting(path)
}

func openForWriting(path string) (*bolt.DB, error) {
	return bolt.Open(path, 0o600, &bolt.Options{
		Timeout: lockWait,
		// The list of free pages is rebuilt on opening, not written by every commit.
		NoFreelistSync: true,
		FreelistType:   bolt.FreelistMapType,
		NoStatistics:   true,
	})
}

// create builds the file under another name, so that a crash cannot leave half
// of one, and a file without tables is always a damaged one.
func create(path string) error {
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	draft, err := os.CreateTemp(dir, fileName+".new-*")
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	if err := errors.Join(draft.Close(), initialize(draft.Name())); err != nil {
		return err
	}
	// A link never replaces the file of a broker that got there first. FAT has no links.
	if err := os.Link(draft.Name(), path); err != nil && !errors.Is(err, fs.ErrExist) {
		if err := os.Rename(draft.Name(), path); err != nil {
			return err
		}
	}
	if err := syncFolder(dir); err != nil {
		return err
	}
	// The folder may be new as well. Its parent need not be ours to read.
	if err := syncFolder(filepath.Dir(dir)); !errors.Is(err, fs.ErrPermission) {
		return err
	}
	return nil
}

func initialize(path string) error {
	db, err := openForWriting(path)
	if err != nil {
		return err
	}
	err = db.Update(func(tx *bolt.Tx) error {
		for _, name := range []string{formatBucket, logTable, stateTable} {
			if _, err := tx.CreateBucket([]byte(name)); err != nil {
				return err
			}
		}
		return tx.Bucket([]byte(formatBucket)).SetSequence(format)
	})
	return errors.Join(err, db.Close())
}

func syncFolder(dir string) error {
	if runtime.GOOS == "windows" {
		return nil // it cannot sync a folder, and NTFS journals names
	}
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
