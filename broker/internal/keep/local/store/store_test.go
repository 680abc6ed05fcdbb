package store_test

import (
	"bytes"
	"errors"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
	"github.com/pipit-iot/pipit/broker/internal/keep/local/store/storetest"
)

func TestMemory(t *testing.T) {
	storetest.Run(t, func(*testing.T) storetest.Opener {
		memory := store.NewMemory()
		return func() store.Store { return memory }
	})
}

func TestDisk(t *testing.T) {
	storetest.Run(t, func(t *testing.T) storetest.Opener {
		dir := t.TempDir()
		return func() store.Store { return open(t, dir) }
	})
}

func TestNewerFormatIsLeftAlone(t *testing.T) {
	dir := t.TempDir()
	must(t, open(t, dir).Close())
	db, err := bolt.Open(file(dir), 0, nil)
	must(t, err)
	must(t, db.Update(func(tx *bolt.Tx) error {
		return errors.Join(tx.Bucket([]byte("pipit-format")).SetSequence(3), tx.DeleteBucket([]byte("log")))
	}))
	must(t, db.Close())
	expectRefusal(t, dir, store.ErrNewerFormat)
}

func TestSecondBrokerIsRefused(t *testing.T) {
	dir := t.TempDir()
	first := open(t, dir)
	must(t, first.Commit(store.Batch{Append: []store.Entry{{Seq: 1}}}))
	expectRefusal(t, dir, store.ErrInUse)
	must(t, first.Commit(store.Batch{Append: []store.Entry{{Seq: 2}}}))
}

func TestWreckedFileIsLeftAlone(t *testing.T) {
	whole, _ := sample(t)
	page := os.Getpagesize()
	for name, content := range map[string][]byte{
		"empty":            {},
		"text":             bytes.Repeat([]byte("not a database\n"), 2000),
		"one page":         whole[:page],
		"cut short":        whole[:5*page],
		"first meta lost":  zeroed(whole, 0, page),
		"second meta lost": zeroed(whole, page, 2*page),
		"only metas":       zeroed(whole, 2*page, len(whole)),
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			must(t, os.WriteFile(file(dir), content, 0o600))
			expectRefusal(t, dir, store.ErrDamaged)
		})
	}
}

func TestDamageIsNoticedOrHarmless(t *testing.T) {
	whole, want := sample(t)
	random, dir, page := rand.New(rand.NewPCG(2, 0)), t.TempDir(), os.Getpagesize()
	refused := 0
	for range 600 {
		// The start of a page is where the numbers that bbolt trusts are.
		offset := page*random.IntN(len(whole)/page) + random.IntN(16<<random.IntN(7))
		if refusesDamage(t, dir, whole, want, offset, 1<<random.IntN(8)) {
			refused++
		}
	}
	if refused < 50 {
		t.Errorf("only %d changes hit anything", refused)
	}
}

func FuzzDamage(f *testing.F) {
	whole, want := sample(f)
	f.Add(uint32(10), byte(1))
	f.Fuzz(func(t *testing.T, offset uint32, bits byte) {
		refusesDamage(t, t.TempDir(), whole, want, int(offset%uint32(len(whole))), bits)
	})
}

// refusesDamage flips bits, and fails the test if the store then opens with other contents.
func refusesDamage(t *testing.T, dir string, whole []byte, want storetest.Contents, offset int, bits byte) bool {
	damaged := bytes.Clone(whole)
	damaged[offset] ^= bits
	must(t, os.WriteFile(file(dir), damaged, 0o600))
	s, err := store.Open(dir)
	if errors.Is(err, store.ErrDamaged) || errors.Is(err, store.ErrNewerFormat) {
		return true
	}
	must(t, err)
	defer s.Close()
	if !storetest.Dump(t, s).Equal(want) {
		t.Fatalf("flipping %#x at %d went unnoticed", bits, offset)
	}
	return false
}

func TestSpaceIsReused(t *testing.T) {
	dir := t.TempDir()
	var batch store.Batch
	for round := range uint64(16) { // 4 MB in all, through restarts
		s := open(t, dir)
		for commit := range uint64(4) {
			batch.Remove = batch.Remove[:0]
			for _, entry := range batch.Append {
				batch.Remove = append(batch.Remove, entry.Seq)
			}
			batch.Append = batch.Append[:0]
			for i := range uint64(64) {
				batch.Append = append(batch.Append, store.Entry{Seq: 1 + round<<8 + commit<<6 + i, Data: make([]byte, 1000)})
			}
			must(t, s.Commit(batch))
		}
		must(t, s.Close())
	}
	if size := len(read(t, dir)); size > 1<<20 {
		t.Errorf("64 kB of entries take %d bytes", size)
	}
}

func TestFolderIsPrivate(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no permission bits")
	}
	dir := filepath.Join(t.TempDir(), "new", "data")
	must(t, open(t, dir).Commit(store.Batch{Append: []store.Entry{{Seq: 1}}}))
	for _, path := range []string{dir, file(dir), filepath.Join(dir, walName)} {
		info, err := os.Stat(path)
		must(t, err)
		if info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has mode %v", path, info.Mode())
		}
	}
	if files, _ := os.ReadDir(dir); len(files) != 2 {
		t.Errorf("the folder holds %v", files)
	}
}

func TestVisitorsPanicIsNotDamage(t *testing.T) {
	s := open(t, t.TempDir())
	must(t, s.Commit(store.Batch{Append: []store.Entry{{Seq: 1}}}))
	defer func() {
		if cause := recover(); cause != "a bug" {
			t.Errorf("recovered %v", cause)
		}
	}()
	t.Errorf("Read returned %v", s.Read(0, func(store.Entry) bool { panic("a bug") }))
}

func BenchmarkCommit(b *testing.B) {
	s := open(b, b.TempDir())
	for seq := uint64(1); b.Loop(); seq++ {
		must(b, s.Commit(store.Batch{Append: []store.Entry{{Seq: seq, Data: []byte("21.4")}}, Remove: []uint64{seq - 1}}))
	}
}

func sample(t testing.TB) ([]byte, storetest.Contents) {
	dir := t.TempDir()
	s := open(t, dir)
	contents := storetest.Churn(t, s, 7, 12)
	must(t, s.Close())
	return read(t, dir), contents
}

func expectRefusal(t *testing.T, dir string, want error) {
	t.Helper()
	before := copyOf(t, dir)
	if _, err := store.Open(dir); !errors.Is(err, want) || !strings.Contains(err.Error(), file(dir)) {
		t.Errorf("got %v, want %v and the file's name", err, want)
	}
	if !maps.EqualFunc(copyOf(t, dir), before, bytes.Equal) {
		t.Error("the folder was changed")
	}
}

func zeroed(content []byte, from, to int) []byte {
	content = bytes.Clone(content)
	clear(content[from:to])
	return content
}

func file(dir string) string { return filepath.Join(dir, dbName) }

func read(t testing.TB, dir string) []byte {
	content, err := os.ReadFile(file(dir))
	must(t, err)
	return content
}

func open(t testing.TB, dir string) store.Store {
	t.Helper()
	s, err := store.Open(dir)
	must(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
