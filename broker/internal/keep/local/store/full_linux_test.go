package store_test

import (
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
	"github.com/pipit-iot/pipit/broker/internal/keep/local/store/storetest"
)

func TestFullDiskLosesNothing(t *testing.T) {
	for name, size := range map[string]int{walName: 10, dbName: 32 * block} {
		dir := t.TempDir()
		s := store.ShrinkWAL(open(t, dir), 32)
		// Free pages, since bbolt would fail to map a device before it failed to write.
		must(t, s.Commit(store.Batch{State: []store.Change{{Key: "room", Value: make([]byte, 1<<20)}}}))
		must(t, s.Commit(store.Batch{State: []store.Change{{Key: "room"}}}))
		want := storetest.Churn(t, s, 3, 20)
		batch := store.Batch{State: []store.Change{{Key: "key/1", Value: make([]byte, size)}}}

		makeRoom := divert(t, filepath.Join(dir, name), "/dev/full")
		if err := s.Commit(batch); !errors.Is(err, unix.ENOSPC) || !strings.Contains(err.Error(), "make room") {
			t.Errorf("with no room for %s: %v", name, err)
		}
		makeRoom()
		if !storetest.Dump(t, s).Equal(want) {
			t.Error("the contents changed")
		}
		must(t, s.Commit(store.Batch{State: []store.Change{{Key: "later", Value: []byte("kept")}}}))
		want.State["later"] = "kept"
		copyOf(t, dir).expect(t, want)
		must(t, s.Close())
		copyOf(t, dir).expect(t, want)
	}
}

func TestAStopOnAFullDiskKeepsTheWriteAheadFile(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir)
	want := storetest.Churn(t, s, 3, 20)
	divert(t, file(dir), "/dev/full")
	if err := s.Close(); err == nil {
		t.Error("the stop seemed clean")
	}
	copyOf(t, dir).expect(t, want)
}

func TestNothingIsAcknowledgedAfterAFailedSync(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir)
	want := storetest.Churn(t, s, 3, 20)
	batch := store.Batch{State: []store.Change{{Key: "key/1", Value: []byte("never acknowledged")}}}
	mend := divert(t, filepath.Join(dir, walName), "/dev/null") // it takes writes, and cannot be synced
	during := s.Commit(batch)
	mend()
	for _, err := range []error{during, s.Commit(batch)} {
		if err == nil || !strings.Contains(err.Error(), "start the broker again") {
			t.Errorf("got %v", err)
		}
	}
	must(t, s.Close())
	copyOf(t, dir).expect(t, want)
}

// divert puts a device behind this process's descriptor of path.
func divert(t *testing.T, path, device string) (undo func()) {
	path, err := filepath.EvalSymlinks(path)
	must(t, err)
	standIn, err := os.OpenFile(device, os.O_WRONLY, 0)
	must(t, err)
	defer standIn.Close()
	links, err := filepath.Glob("/proc/self/fd/*")
	must(t, err)
	for _, link := range links {
		if target, _ := os.Readlink(link); target == path {
			fd, _ := strconv.Atoi(filepath.Base(link))
			saved, err := unix.Dup(fd)
			must(t, errors.Join(err, unix.Dup3(int(standIn.Fd()), fd, unix.O_CLOEXEC)))
			return func() { must(t, errors.Join(unix.Dup3(saved, fd, unix.O_CLOEXEC), unix.Close(saved))) }
		}
	}
	t.Fatalf("%s is not open", path)
	return nil
}
