package store_test

import (
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/pipit-iot/pipit/broker/internal/store"
	"github.com/pipit-iot/pipit/broker/internal/store/storetest"
)

func TestFullDiskLosesNothing(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir)
	want := storetest.Churn(t, s, 3, 20)
	batch := store.Batch{State: []store.Change{{Key: "key/1", Value: []byte("never acknowledged")}}}

	makeRoom := fillDisk(t, file(dir))
	if err := s.Commit(batch); !errors.Is(err, unix.ENOSPC) || !strings.Contains(err.Error(), "make room") {
		t.Errorf("on a full disk: %v", err)
	}
	makeRoom()
	if !storetest.Dump(t, s).Equal(want) {
		t.Error("the contents changed")
	}
	must(t, s.Commit(store.Batch{State: []store.Change{{Key: "later", Value: []byte("kept")}}}))
	want.State["later"] = "kept"
	must(t, s.Close())
	if !storetest.Dump(t, open(t, dir)).Equal(want) {
		t.Error("a commit after the failure went wrong")
	}
}

// fillDisk puts /dev/full behind this process's descriptor of path.
func fillDisk(t *testing.T, path string) (undo func()) {
	path, err := filepath.EvalSymlinks(path)
	must(t, err)
	full, err := os.OpenFile("/dev/full", os.O_WRONLY, 0)
	must(t, err)
	defer full.Close()
	links, err := filepath.Glob("/proc/self/fd/*")
	must(t, err)
	for _, link := range links {
		if target, _ := os.Readlink(link); target == path {
			fd, _ := strconv.Atoi(filepath.Base(link))
			saved, err := unix.Dup(fd)
			must(t, errors.Join(err, unix.Dup3(int(full.Fd()), fd, unix.O_CLOEXEC)))
			return func() { must(t, errors.Join(unix.Dup3(saved, fd, unix.O_CLOEXEC), unix.Close(saved))) }
		}
	}
	t.Fatalf("%s is not open", path)
	return nil
}
