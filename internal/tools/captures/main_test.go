package main

import (
	"path/filepath"
	"testing"

	"github.com/pipit-iot/pipit/wire"
)

// The restart is the hardest story, and also shows that a killed broker's
// capture is whole. Frame numbers are not checked: a busy machine adds resends.
func TestARestartIsRecordedAcrossTwoKills(t *testing.T) {
	path := filepath.Join(t.TempDir(), "restart.pcapng")
	if err := recordings["restart"](t.Context(), path); err != nil {
		t.Fatal(err)
	}
	datagrams, err := read(path)
	if err != nil {
		t.Fatal(err)
	}
	want := []wire.PacketType{wire.TypeWelcome, wire.TypeAck, wire.TypeReset, wire.TypeWelcome, wire.TypeAck}
	for _, d := range datagrams {
		p, err := wire.ParsePacket(d.payload)
		if err != nil {
			t.Fatal(err)
		}
		if len(want) > 0 && p.Type == want[0] && d.from == 50001 {
			want = want[1:]
		}
	}
	if len(want) > 0 {
		t.Errorf("the broker's %v is missing from %d frames", want[0], len(datagrams))
	}
}
