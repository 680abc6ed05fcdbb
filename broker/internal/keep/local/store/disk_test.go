package store

import (
	"syscall"
	"testing"
)

func TestOnlyACommitThatLeftNoTraceMayBeRetried(t *testing.T) {
	s, err := Open(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	d := s.(*disk)
	tx, err := d.db.Begin(true)
	if err != nil {
		t.Fatal(err)
	}
	next := tx.ID()
	if err := tx.Rollback(); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		number int
		cause  error
		want   bool
	}{{next, syscall.ENOSPC, true}, {next - 1, syscall.ENOSPC, false}, {next, syscall.EIO, false}, {next, ErrDamaged, false}} {
		if d.leftNoTrace(c.number, c.cause) != c.want {
			t.Errorf("%+v", c)
		}
	}
}
