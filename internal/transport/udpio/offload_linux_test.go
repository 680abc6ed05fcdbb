package udpio

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func offloadingPair(t opener) (server, client *batchConn) {
	t.Setenv(offloadVariable, "")
	server = t.listen(":0").(*batchConn)
	client = t.dial(netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), server.LocalAddr().Port())).(*batchConn)
	if !client.offload {
		t.Skip("this kernel has no UDP_SEGMENT")
	}
	return server, client
}

func TestARunTravelsAsOne(test *testing.T) {
	t := opener{test, newConn}
	server, client := offloadingPair(t)
	run := numbered(append(slices.Repeat([]int{datagramSize}, 40), 300)...)
	t.send(client, Path{}, run...)
	path := t.expect(server, run...)
	if sent, received := client.sender.vector.done, server.receiver.vector.done; sent != 1 || received != 1 {
		t.Fatalf("sent as %d and received as %d", sent, received)
	}
	for range 2 { // the first run shows the client that it is busy
		t.send(server, path, run...)
		t.expect(client, run...)
	}
	if len(client.datagrams) != len(run) {
		t.Fatalf("the client's last Read gave %d of %d datagrams", len(client.datagrams), len(run))
	}
}

func TestStopAndWaitIsNeverMerged(test *testing.T) {
	t := opener{test, newConn}
	server, client := offloadingPair(t)
	for _, sizes := range [][]int{{14, 14, 14}, {datagramSize, 14}, {14, datagramSize}} {
		t.send(client, Path{}, numbered(sizes...)...)
		t.expect(server, numbered(sizes...)...)
		if sent := client.sender.vector.done; sent != len(sizes) {
			t.Errorf("%v went as %d", sizes, sent)
		}
	}
}

func TestOffloadCanBeTurnedOff(test *testing.T) {
	t := opener{test, newConn}
	t.Setenv(offloadVariable, "off")
	server := t.listen("127.0.0.1:0").(*batchConn)
	client := t.dial(server.LocalAddr()).(*batchConn)
	run := numbered(datagramSize, datagramSize, datagramSize)
	t.send(client, Path{}, run...)
	t.expect(server, run...)
	if coalescing, _ := server.option(unix.IPPROTO_UDP, unix.UDP_GRO); coalescing != 0 || client.sender.vector.done != len(run) {
		t.Errorf("sent as %d, with UDP_GRO %d", client.sender.vector.done, coalescing)
	}
	t.Setenv(offloadVariable, "of")
	if _, err := Listen("127.0.0.1:0"); err == nil || !strings.Contains(err.Error(), "want on or off") {
		t.Errorf("a bad value: %v", err)
	}
}

func TestRefusedOffloadFallsBack(test *testing.T) {
	t := opener{test, newConn}
	server, client := offloadingPair(t)
	// Linux will not segment for a socket that sends no checksums.
	if err := client.enable(unix.SOL_SOCKET, unix.SO_NO_CHECK); err != nil {
		t.Fatal(err)
	}
	run := numbered(slices.Repeat([]int{minSegment}, 20)...)
	for range 2 {
		t.send(client, Path{}, run...)
		t.expect(server, run...)
		if client.offload {
			t.Fatal("offload is still on")
		}
	}
}

func TestABadAddressLeavesOffloadOn(test *testing.T) {
	t := opener{test, newConn}
	server, _ := offloadingPair(t)
	t.send(server, Path{Remote: netip.MustParseAddrPort("127.0.0.1:0")}, numbered(minSegment, minSegment, minSegment)...)
	if !server.offload {
		t.Fatal("offload was turned off")
	}
}

func TestNoAllocations(test *testing.T) {
	t := opener{test, newConn}
	server, client := offloadingPair(t)
	var b Batch
	carry := func(from, to Conn, path Path) Path {
		for range 3 {
			b.Add(path, append(b.Buffer(), "reading"...))
		}
		if err := from.Write(&b); err != nil {
			t.Fatal(err)
		}
		for left := 3; left > 0; {
			datagrams, err := to.Read()
			if err != nil {
				t.Fatal(err)
			}
			path, left = datagrams[0].Path, left-len(datagrams)
		}
		return path
	}
	if n := testing.AllocsPerRun(100, func() { carry(server, client, carry(client, server, Path{})) }); n != 0 {
		t.Fatalf("%v allocations for a round trip", n)
	}
}
