// Package storetest holds the tests that every store.Store must pass.
package storetest

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/pipit-iot/pipit/broker/internal/keep/local/store"
)

// Opener opens one and the same store, each time that the last was closed.
type Opener func() store.Store

// Run tests the contract. Each call of fresh gives the opener of a new, empty store.
func Run(t *testing.T, fresh func(*testing.T) Opener) {
	for name, test := range map[string]func(*testing.T, Opener){
		"follows a model through restarts": followsModel,
		"reads from a position":            readsFromPosition,
		"keeps unusual keys and values":    keepsUnusual,
		"refuses a batch as a whole":       refusesWhole,
		"keeps no reference":               keepsNoReference,
		"is read while it is written":      readsWhileWritten,
	} {
		t.Run(name, func(t *testing.T) { test(t, fresh(t)) })
	}
}

// Contents is all that a store holds.
type Contents struct {
	Log   map[uint64]string
	State map[string]string
}

// Equal reports whether both hold the same.
func (c Contents) Equal(other Contents) bool {
	return maps.Equal(c.Log, other.Log) && maps.Equal(c.State, other.State)
}

// Dump reads a whole store.
func Dump(t testing.TB, s store.Store) Contents {
	t.Helper()
	c := Contents{map[uint64]string{}, map[string]string{}}
	var last uint64
	must(t, s.Read(0, func(e store.Entry) bool {
		if e.Seq <= last {
			t.Errorf("entry %d follows %d", e.Seq, last)
		}
		c.Log[e.Seq], last = string(e.Data), e.Seq
		return true
	}))
	must(t, s.State(func(key string, value []byte) error {
		c.State[key] = string(value)
		return nil
	}))
	return c
}

// Churn commits seeded, random batches to an empty store, and returns what it must then hold.
func Churn(t testing.TB, s store.Store, seed uint64, batches int) Contents {
	t.Helper()
	random := rand.New(rand.NewPCG(seed, 0))
	value := func() []byte {
		sizes := []int{0, 4, 4, 30, 30, 200, 200, 5000}
		return slices.Repeat([]byte{byte(random.Uint32())}, sizes[random.IntN(len(sizes))])
	}
	model := Contents{map[uint64]string{}, map[string]string{}}
	var seq uint64
	for range batches {
		var batch store.Batch
		for range random.IntN(12) {
			seq += 1 + random.Uint64N(2)
			entry := store.Entry{Seq: seq, Data: value()}
			batch.Append, model.Log[seq] = append(batch.Append, entry), string(entry.Data)
		}
		for range random.IntN(12) {
			gone := random.Uint64N(seq + 2)
			batch.Remove = append(batch.Remove, gone)
			delete(model.Log, gone)
		}
		for range random.IntN(8) {
			change := store.Change{Key: fmt.Sprint("key/", random.IntN(20))}
			delete(model.State, change.Key)
			if random.IntN(3) > 0 {
				change.Value = value()
				model.State[change.Key] = string(change.Value)
			}
			batch.State = append(batch.State, change)
		}
		must(t, s.Commit(batch))
	}
	return model
}

// expectGet asks for each entry and for the number after it, which may have none.
func expectGet(t *testing.T, s store.Store, want map[uint64]string) {
	t.Helper()
	var seqs []uint64
	for seq := range want {
		seqs = append(seqs, seq, seq+1)
	}
	got := map[uint64]string{}
	must(t, s.Get(seqs, func(e store.Entry) bool { got[e.Seq] = string(e.Data); return true }))
	if !maps.Equal(got, want) {
		t.Errorf("Get finds %d entries, want %d, or they differ", len(got), len(want))
	}
}

func followsModel(t *testing.T, open Opener) {
	s := open()
	want := Churn(t, s, 1, 60)
	expect(t, s, want)
	expectGet(t, s, want.Log)
	must(t, s.Close())
	s = open()
	defer s.Close()
	expect(t, s, want)
	expectGet(t, s, want.Log)
	drain := store.Batch{Remove: slices.Collect(maps.Keys(want.Log))}
	must(t, s.Commit(drain))
	expect(t, s, Contents{State: want.State})
}

func readsFromPosition(t *testing.T, open Opener) {
	s := open()
	defer s.Close()
	must(t, s.Commit(store.Batch{Append: []store.Entry{{Seq: 1}, {Seq: 255}, {Seq: 256}, {Seq: 1 << 40}}}))
	for after, want := range map[uint64][]uint64{
		0: {1, 255}, 1: {255, 256}, 2: {255, 256}, 256: {1 << 40}, 1 << 40: nil, math.MaxUint64: nil,
	} {
		var got []uint64
		must(t, s.Read(after, func(e store.Entry) bool {
			got = append(got, e.Seq)
			return len(got) < 2
		}))
		if !slices.Equal(got, want) {
			t.Errorf("two after %d: got %v, want %v", after, got, want)
		}
	}
}

func keepsUnusual(t *testing.T, open Opener) {
	want := Contents{
		Log:   map[uint64]string{1: strings.Repeat("8 MiB...", 1<<20)},
		State: map[string]string{"": "no key", "no value": "", "\x00\xff. *>": "odd", strings.Repeat("k", store.MaxKey): "long"},
	}
	batch := store.Batch{Append: []store.Entry{{Seq: 1, Data: []byte(want.Log[1])}}}
	for key, value := range want.State {
		batch.State = append(batch.State, store.Change{Key: key, Value: []byte(value)})
	}
	s := open()
	must(t, errors.Join(s.Commit(batch), s.Commit(store.Batch{}), s.Close()))
	s = open()
	defer s.Close()
	expect(t, s, want)

	stop, visits := errors.New("stop"), 0
	if err := s.State(func(string, []byte) error { visits++; return stop }); !errors.Is(err, stop) || visits != 1 {
		t.Errorf("a failing visitor gave %v after %d visits", err, visits)
	}
}

func refusesWhole(t *testing.T, open Opener) {
	s := open()
	defer s.Close()
	err := s.Commit(store.Batch{
		Append: []store.Entry{{Seq: 1}},
		State:  []store.Change{{Key: "a", Value: []byte("a")}, {Key: strings.Repeat("k", store.MaxKey+1), Value: []byte("b")}},
	})
	if !errors.Is(err, store.ErrKeyTooLong) {
		t.Fatalf("got %v", err)
	}
	must(t, s.Commit(store.Batch{Append: []store.Entry{{Seq: 2}}}))
	expect(t, s, Contents{Log: map[uint64]string{2: ""}})
}

func keepsNoReference(t *testing.T, open Opener) {
	s := open()
	defer s.Close()
	buffer := []byte("old")
	must(t, s.Commit(store.Batch{Append: []store.Entry{{Seq: 1, Data: buffer}}, State: []store.Change{{Key: "k", Value: buffer}}}))
	copy(buffer, "new")
	expect(t, s, Contents{map[uint64]string{1: "old"}, map[string]string{"k": "old"}})
}

func readsWhileWritten(t *testing.T, open Opener) {
	s := open()
	defer s.Close()
	const commits = 30
	var writer sync.WaitGroup
	defer writer.Wait()
	writer.Go(func() {
		for i := range uint64(commits) {
			pair := []store.Entry{{Seq: 2*i + 1, Data: make([]byte, 9000)}, {Seq: 2*i + 2}}
			if err := s.Commit(store.Batch{Append: pair}); err != nil {
				t.Error(err)
			}
		}
	})
	for entries := 0; entries < 2*commits && !t.Failed(); {
		if entries = len(Dump(t, s).Log); entries%2 != 0 {
			t.Errorf("saw half a batch: %d entries", entries)
		}
	}
}

func expect(t *testing.T, s store.Store, want Contents) {
	t.Helper()
	if got := Dump(t, s); !got.Equal(want) {
		t.Fatalf("got  %.20v\nwant %.20v", got, want)
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
