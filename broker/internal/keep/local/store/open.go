package store

import (
	"errors"
	"fmt"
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
	// format is the version of everything in the folder, the caller's bytes included.
	// It is the sequence number of formatBucket, in this and every later format.
	format       = 2
	formatBucket = "pipit-format"
	// lockWait covers a broker that was just killed and is not quite gone.
	lockWait = time.Second
)

// Open returns the store in dir, and creates both if need be. It writes nothing
// to a store that exists, so one that it refuses stays as it was.
func Open(dir string) (Store, error) {
	d := &disk{path: filepath.Join(dir, fileName), walSize: walSize, recent: newOverlay()}
	err := d.open()
	if errors.Is(err, bolterrors.ErrTimeout) {
		err = ErrInUse
	}
	if err != nil {
		return nil, explain(d.path, err)
	}
	return d, nil
}

func (d *disk) open() (err error) {
	if err := createIfNew(d.path); err != nil {
		return err
	}
	if err := guard(nil, func() error { return verify(d.path) }); err != nil {
		return err
	}
	if d.db, err = openForWriting(d.path); err != nil {
		return err
	}
	if err := d.resume(); err != nil {
		return errors.Join(err, d.db.Close())
	}
	return nil
}

// resume takes up where the last broker stopped. A write-ahead file that the
// database does not name has nothing that the database lacks.
func (d *disk) resume() (err error) {
	// That broker may have been killed between a checkpoint's last write and its sync.
	if err := d.db.Sync(); err != nil {
		return err
	}
	if d.last, d.older, err = readMark(d.db); err == nil && d.last.file != 0 {
		d.wal, d.last, err = recoverWAL(walPath(d.path), d.last, d.recent)
	}
	return err
}

func createIfNew(path string) error {
	_, noWAL := os.Lstat(walPath(path)) // first, since another broker would make it second
	if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if noWAL == nil {
		return fmt.Errorf("%w: it is missing, though %s is there", ErrDamaged, walName)
	}
	return create(path)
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
		for _, name := range append(tableNames[:], formatBucket) {
			if _, err := tx.CreateBucket([]byte(name)); err != nil {
				return err
			}
		}
		return errors.Join(tx.Bucket([]byte(formatBucket)).SetSequence(format), writeRows(tx, []row{markRow(mark{})}))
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

// Older reports that s is a folder of an earlier format, which its next commit upgrades.
func Older(s Store) bool {
	d, ok := s.(*disk)
	return ok && d.older
}
