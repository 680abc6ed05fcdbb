package store_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"flag"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
	"github.com/pipit-iot/pipit/broker/internal/keep/local/store/storetest"
)

const (
	dbName, walName = "pipit.db", "pipit.wal"
	sector, block   = 512, 4096
)

// folder is a copy of a data folder's files.
type folder map[string][]byte

func copyOf(t testing.TB, dir string) folder {
	files, err := os.ReadDir(dir)
	must(t, err)
	f := folder{}
	for _, file := range files {
		f[file.Name()], err = os.ReadFile(filepath.Join(dir, file.Name()))
		must(t, err)
	}
	return f
}

// with returns f with one file replaced, or without it if content is nil.
func (f folder) with(name string, content []byte) folder {
	f = maps.Clone(f)
	if f[name] = content; content == nil {
		delete(f, name)
	}
	return f
}

func (f folder) writeTo(t testing.TB, dir string) string {
	must(t, os.MkdirAll(dir, 0o700))
	for name, content := range f {
		must(t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
	}
	return dir
}

func (f folder) expect(t *testing.T, want storetest.Contents) {
	t.Helper()
	s := open(t, f.writeTo(t, t.TempDir()))
	if got := storetest.Dump(t, s); !got.Equal(want) {
		t.Fatalf("got  %.20v\nwant %.20v", got, want)
	}
	must(t, s.Close())
}

// tears returns what a power cut can leave of a write that turns before into
// after, in pieces of a size: those up to any point, those from any point, all
// but any one, and any one as noise.
func tears(before, after []byte, size int) (torn [][]byte) {
	before = append(bytes.Clone(before), make([]byte, len(after)-len(before))...)
	for from := 0; from < len(after); from += size {
		to := from + size
		if bytes.Equal(before[from:to], after[from:to]) {
			continue
		}
		torn = append(torn,
			slices.Concat(after[:from], before[from:]),
			slices.Concat(before[:to], after[to:]),
			slices.Concat(after[:from], before[from:to], after[to:]),
			slices.Concat(after[:from], bytes.Repeat([]byte{0xa5}, size), after[to:]))
	}
	return torn
}

// powerCutter checks every folder that a power cut during each commit could leave.
type powerCutter struct {
	store.Store
	t                    *testing.T
	dir                  string
	model                *store.Memory
	records, checkpoints int
	format1              *storetest.Contents // what it held in that format, if it began so
}

// expect also wants the format's number to rise with the first change, and no sooner.
func (p *powerCutter) expect(f folder, want storetest.Contents) {
	p.t.Helper()
	f.expect(p.t, want)
	db, err := bolt.Open(filepath.Join(f.writeTo(p.t, p.t.TempDir()), dbName), 0o600, &bolt.Options{ReadOnly: true})
	must(p.t, err)
	defer db.Close()
	must(p.t, db.View(func(tx *bolt.Tx) error {
		if format := tx.Bucket([]byte("pipit-format")).Sequence(); (format == 1) != (p.format1 != nil && want.Equal(*p.format1)) {
			p.t.Fatalf("a folder of format %d holds %.20v", format, want)
		}
		return nil
	}))
}

func (p *powerCutter) Commit(batch store.Batch) error {
	p.during(func() error { return errors.Join(p.Store.Commit(batch), p.model.Commit(batch)) })
	return nil
}

func (p *powerCutter) during(work func() error) {
	t := p.t
	before, old := copyOf(t, p.dir), storetest.Dump(t, p.model)
	must(t, work())
	after, want := copyOf(t, p.dir), storetest.Dump(t, p.model)
	p.expect(after, want)

	if bytes.Equal(before[dbName], after[dbName]) {
		p.records++
		for _, torn := range tears(before[walName], after[walName], sector) {
			if holdsRecord(torn, before[walName], after[walName]) {
				p.expect(after.with(walName, torn), want)
			} else {
				p.expect(after.with(walName, torn), old)
			}
		}
		return
	}
	p.checkpoints++
	if wal := after[walName]; wal == nil { // a clean stop removes it last
		after = after.with(walName, before[walName])
		p.expect(after, want)
	} else if before[walName] == nil { // it is made first
		for _, part := range [][]byte{{}, wal[:block], make([]byte, len(wal)), wal} {
			p.expect(before.with(walName, part), old)
		}
	}
	// bbolt syncs all other pages before it writes one of its two meta pages.
	page := os.Getpagesize()
	unfinished := slices.Concat(before[dbName][:2*page], after[dbName][2*page:])
	for _, torn := range append(tears(before[dbName], unfinished, page), unfinished) {
		p.expect(after.with(dbName, torn), old)
	}
}

// holdsRecord reports that torn lacks only padding of the record that after has and before has not.
func holdsRecord(torn, before, after []byte) bool {
	start := 0
	for start < len(after) && bytes.Equal(before[start:][:block], after[start:][:block]) {
		start += block
	}
	size := 24 + int(binary.BigEndian.Uint32(after[start+4:]))
	return bytes.Equal(torn[start:][:size], after[start:][:size])
}

func TestAPowerCutKeepsAllThatWasAcknowledgedAndNoHalfOfAnything(t *testing.T) {
	dir := t.TempDir()
	p := &powerCutter{Store: store.ShrinkWAL(open(t, dir), 4), t: t, dir: dir, model: store.NewMemory()}
	for i, size := range []int{4, 4, 4500, 700, 600, 0, 4, 30, 13000, 4} {
		seq := uint64(i + 1)
		must(t, p.Commit(store.Batch{
			Append: []store.Entry{{Seq: seq, Data: bytes.Repeat([]byte{byte(seq)}, size)}},
			Remove: []uint64{seq - 2},
			State:  []store.Change{{Key: strings.Repeat("k", i%3), Value: []byte{byte(seq)}}, {Key: strings.Repeat("k", (i+1)%3)}},
		}))
	}
	p.during(p.Close)
	if p.records != 6 || p.checkpoints != 5 {
		t.Errorf("%d commits were records and %d were checkpoints", p.records, p.checkpoints)
	}
}

func TestAPowerCutDuringAMigrationLeavesOneFormatOrTheOther(t *testing.T) {
	for _, sample := range []string{"testdata/format1", "testdata/format1-crashed"} {
		dir := copyOf(t, sample).writeTo(t, t.TempDir())
		p := &powerCutter{Store: store.ShrinkWAL(open(t, dir), 6), t: t, dir: dir, model: store.NewMemory(), format1: &sampleContents}
		var batch store.Batch
		for _, seq := range slices.Sorted(maps.Keys(sampleContents.Log)) {
			batch.Append = append(batch.Append, store.Entry{Seq: seq, Data: []byte(sampleContents.Log[seq])})
		}
		for key, value := range sampleContents.State {
			batch.State = append(batch.State, store.Change{Key: key, Value: []byte(value)})
		}
		must(t, p.model.Commit(batch))
		p.expect(copyOf(t, dir), sampleContents)
		for seq := uint64(4); seq < 6; seq++ {
			must(t, p.Commit(store.Batch{Append: []store.Entry{{Seq: seq, Data: []byte("new")}}}))
		}
		if p.during(p.Close); p.records != 1 || p.checkpoints != 2 {
			t.Errorf("%s: %d commits were records and %d were checkpoints", sample, p.records, p.checkpoints)
		}
	}
}

// crasher goes on from a copy of its folder after every few commits.
type crasher struct {
	store.Store
	t       *testing.T
	dir     string
	model   *store.Memory
	commits int
}

func (c *crasher) Commit(batch store.Batch) error {
	must(c.t, errors.Join(c.Store.Commit(batch), c.model.Commit(batch)))
	if c.commits++; c.commits%7 < 2 {
		c.dir = copyOf(c.t, c.dir).writeTo(c.t, c.t.TempDir())
		c.Store = open(c.t, c.dir)
	}
	if !storetest.Dump(c.t, c.Store).Equal(storetest.Dump(c.t, c.model)) {
		c.t.Fatalf("the contents are wrong after commit %d", c.commits)
	}
	return nil
}

func TestFollowsAModelThroughCrashes(t *testing.T) {
	dir := t.TempDir()
	storetest.Churn(t, &crasher{Store: store.ShrinkWAL(open(t, dir), 8), t: t, dir: dir, model: store.NewMemory()}, 5, 100)
}

var newFolders = flag.String("new-folders", "", "write the sample data folder here, and a crashed one beside it, for a new format")

var sampleContents = storetest.Contents{
	Log:   map[uint64]string{1: "21.4", 3: strings.Repeat("long", 1500)},
	State: map[string]string{"state/room1": "heating", "empty": ""},
}

// crashedSample has its first commit in the database, and three more, of one, two
// and one blocks, in the write-ahead file.
func crashedSample(t *testing.T) (crashed, stopped folder) {
	dir := t.TempDir()
	s := store.ShrinkWAL(open(t, dir), 6)
	for _, batch := range []store.Batch{
		{Append: []store.Entry{{Seq: 1, Data: []byte("21.4")}, {Seq: 2}}, State: []store.Change{{Key: "gone", Value: []byte("soon")}}},
		{State: []store.Change{{Key: "state/room1", Value: []byte("idle")}, {Key: "empty", Value: []byte{}}}},
		{Append: []store.Entry{{Seq: 3, Data: []byte(sampleContents.Log[3])}}, Remove: []uint64{2}},
		{State: []store.Change{{Key: "state/room1", Value: []byte("heating")}, {Key: "gone"}}},
	} {
		must(t, s.Commit(batch))
	}
	crashed = copyOf(t, dir)
	must(t, s.Close())
	return crashed, copyOf(t, dir)
}

// Every folder under testdata was written by a release, and is never written again.
func TestReleasedFoldersOpenWhole(t *testing.T) {
	if *newFolders != "" {
		crashed, stopped := crashedSample(t)
		stopped.writeTo(t, *newFolders)
		crashed.writeTo(t, *newFolders+"-crashed")
	}
	dirs, _ := filepath.Glob("testdata/format*")
	if len(dirs) < 2 {
		t.Fatalf("the samples are %v", dirs)
	}
	for _, dir := range dirs {
		copyOf(t, dir).expect(t, sampleContents)
	}
}

func TestACrashedFolderThatIsDamagedIsLeftAlone(t *testing.T) {
	crashed, _ := crashedSample(t)
	other, _ := crashedSample(t)
	wal := crashed[walName]
	for name, f := range map[string]folder{
		"no database":        crashed.with(dbName, nil),
		"no write-ahead":     crashed.with(walName, nil),
		"another folder's":   crashed.with(walName, other[walName]),
		"empty":              crashed.with(walName, []byte{}),
		"all zeros":          crashed.with(walName, make([]byte, len(wal))),
		"cut at a record":    crashed.with(walName, wal[:4*block]),
		"first record lost":  crashed.with(walName, zeroed(wal, block, 2*block)),
		"two records lost":   crashed.with(walName, zeroed(wal, block, 4*block)),
		"a size is wrong":    crashed.with(walName, zeroed(wal, 2*block+4, 2*block+8)),
		"a payload is wrong": crashed.with(walName, zeroed(wal, 3*block, 3*block+1)),
	} {
		t.Run(name, func(t *testing.T) { expectRefusal(t, f.writeTo(t, t.TempDir()), store.ErrDamaged) })
	}
}

func TestACleanStopLeavesOneFile(t *testing.T) {
	crashed, stopped := crashedSample(t)
	for _, f := range []folder{crashed, stopped, stopped.with(walName, crashed[walName])} {
		dir := f.writeTo(t, t.TempDir())
		s := open(t, dir)
		must(t, s.Close())
		if s.Commit(store.Batch{Remove: []uint64{1}}) == nil {
			t.Error("a closed store took a commit")
		}
		left := copyOf(t, dir)
		if left.expect(t, sampleContents); len(left) != 1 {
			t.Errorf("the folder holds %v", slices.Collect(maps.Keys(left)))
		}
	}
}
