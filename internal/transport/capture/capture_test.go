package capture

import (
	"bytes"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/pipit-iot/pipit/internal/testkit/tshark"
	"github.com/pipit-iot/pipit/internal/transport/udpio"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestWiresharkShowsNamesAndAcceptsChecksums(t *testing.T) {
	for _, link := range []Link{Ethernet, IP} {
		path := filepath.Join(t.TempDir(), "names.pcapng")
		file := must(Open(path))
		w := must(NewWriter(file, link))
		w.Names(map[netip.Addr]string{
			netip.MustParseAddr("192.0.2.1"):        "broker",
			netip.MustParseAddr("::ffff:192.0.2.2"): "sensor-room1",
			netip.MustParseAddr("2001:db8::1"):      "six",
			netip.MustParseAddr("2001:db8::2"):      "",
		})
		for _, ends := range [][2]string{{"192.0.2.2:7000", "192.0.2.1:7001"}, {"[2001:db8::1]:7000", "[2001:db8::2]:7001"}, {"192.0.2.2:7000", "[::]:7001"}} {
			if err := w.Datagram(time.Now(), netip.MustParseAddrPort(ends[0]), netip.MustParseAddrPort(ends[1]), []byte("odd")); err != nil {
				t.Fatal(err)
			}
		}
		if err := errors.Join(w.Flush(), file.Close()); err != nil {
			t.Fatal(err)
		}
		got := tshark.Run(t, "-r", path, "-Nn", "-o", "udp.check_checksum:TRUE", "-T", "fields", "-E", "separator=,",
			"-e", "ip.src_host", "-e", "ip.dst_host", "-e", "ipv6.src_host", "-e", "udp.checksum.status", "-e", "udp.payload")
		want := "sensor-room1,broker,,1,6f6464 ,,six,1,6f6464 sensor-room1,0.0.0.0,,1,6f6464"
		if got = strings.Join(strings.Fields(got), " "); got != want {
			t.Errorf("link %d:\n got %s\nwant %s", link, got, want)
		}
	}
}

// readBack returns the datagrams of a file, which must end with a whole block.
func readBack(t *testing.T, path string) (datagrams []*layers.UDP) {
	reader := must(pcapgo.NewNgReader(bytes.NewReader(must(os.ReadFile(path))), pcapgo.DefaultNgReaderOptions))
	for {
		frame, _, err := reader.ReadPacketData()
		if errors.Is(err, io.EOF) {
			return datagrams
		} else if err != nil {
			t.Fatal(err)
		}
		datagrams = append(datagrams, gopacket.NewPacket(frame, layers.LinkTypeRaw, gopacket.Default).TransportLayer().(*layers.UDP))
	}
}

// echoThrough sends each payload to a tapped socket and back, and returns that socket's port.
func echoThrough(t *testing.T, file *File, payloads ...string) uint16 {
	server := file.Tap(must(udpio.Listen("127.0.0.1:0")))
	defer server.Close()
	client := must(net.Dial("udp", server.LocalAddr().String()))
	defer client.Close()
	for _, payload := range payloads {
		must(client.Write([]byte(payload)))
		var batch udpio.Batch
		received := must(server.Read())[0]
		batch.Add(received.Path, received.Data)
		if err := server.Write(&batch); err != nil {
			t.Fatal(err)
		}
		echo := make([]byte, 2000)
		if n := must(client.Read(echo)); string(echo[:n]) != payload {
			t.Fatalf("sent %q, and %q came back", payload, echo[:n])
		}
	}
	return server.LocalAddr().Port()
}

func TestFileIsWholeWithoutBeingClosed(t *testing.T) {
	path := filepath.Join(t.TempDir(), "run.pcapng")
	file := must(Create(path, 0, nil))
	defer file.Close()
	if got := readBack(t, path); len(got) != 0 {
		t.Fatalf("a new file holds %d datagrams", len(got))
	}
	port := layers.UDPPort(echoThrough(t, file, "one", "two"))
	got := readBack(t, path)
	if len(got) != 4 || got[0].DstPort != port || got[1].SrcPort != port || string(got[0].Payload) != "one" || string(got[3].Payload) != "two" {
		t.Errorf("captured %v", got)
	}
}

func TestFileStopsAtItsLimitAndTheSocketGoesOn(t *testing.T) {
	var log bytes.Buffer
	path := filepath.Join(t.TempDir(), "run.pcapng")
	file := must(Create(path, smallestLimit, slog.New(slog.NewTextHandler(&log, nil))))
	defer file.Close()
	long := strings.Repeat("x", 1100)
	echoThrough(t, file, long, long, long, "short")
	if got, size := len(readBack(t, path)), must(os.Stat(path)).Size(); got != 3 || size > smallestLimit {
		t.Errorf("%d datagrams in %d bytes", got, size)
	}
	if strings.Count(log.String(), "reached its limit") != 1 {
		t.Errorf("logged %q", &log)
	}
}

func TestAFailedWriteEndsOnlyTheRecording(t *testing.T) {
	var log bytes.Buffer
	file := must(Create(filepath.Join(t.TempDir(), "run.pcapng"), 0, slog.New(slog.NewTextHandler(&log, nil))))
	file.file.Close()
	echoThrough(t, file, "one", "two")
	if strings.Count(log.String(), "the capture has stopped") != 1 {
		t.Errorf("logged %q", &log)
	}
}

func TestCreateReplacesOnlyACaptureAndMakesItPrivate(t *testing.T) {
	folder := t.TempDir()
	old, notes := filepath.Join(folder, "old.pcapng"), filepath.Join(folder, "notes")
	if err := errors.Join(os.WriteFile(old, []byte("\n\r\r\n"+strings.Repeat("x", 999)), 0o644), os.WriteFile(notes, []byte("hi"), 0o644)); err != nil {
		t.Fatal(err)
	}
	must(Create(old, 0, nil)).Close()
	if mode := must(os.Stat(old)).Mode().Perm(); len(readBack(t, old)) != 0 || mode != private && runtime.GOOS != "windows" {
		t.Errorf("the new capture is not empty, or has mode %v", mode)
	}
	for path, want := range map[string]string{notes: "is no pcapng file", folder: "not a plain file", filepath.Join(folder, "no", "such"): "cannot capture"} {
		if _, err := Create(path, 0, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Create(%q) = %v, want %q", path, err, want)
		}
	}
	if string(must(os.ReadFile(notes))) != "hi" {
		t.Error("the other file was changed")
	}
	if _, err := Create(old, -1, nil); err == nil {
		t.Error("a negative limit was accepted")
	}
}
