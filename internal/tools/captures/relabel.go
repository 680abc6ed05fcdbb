package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/pipit-iot/pipit/broker"
	"github.com/pipit-iot/pipit/internal/transport/capture"
	"github.com/pipit-iot/pipit/wire"
)

type datagram struct {
	at       time.Time
	from, to uint16
	payload  []byte
}

// relabel joins a story's files into one at path. On loopback all parties have
// one address, so each gets an example address and its name; times and payloads
// stay as they were.
func relabel(files []string, brokerAddress, path string) error {
	var datagrams []datagram
	for _, file := range files {
		more, err := read(file)
		if err != nil {
			return fmt.Errorf("reading the broker's capture: %w", err)
		}
		datagrams = append(datagrams, more...)
	}
	ends, names := cast(datagrams, netip.MustParseAddrPort(brokerAddress).Port())
	var out bytes.Buffer
	w, err := capture.NewWriter(&out, capture.IP)
	if err != nil {
		return err
	}
	w.Names(names)
	for _, d := range datagrams {
		if err := w.Datagram(d.at, ends[d.from], ends[d.to], d.payload); err != nil {
			return err
		}
	}
	if err := w.Flush(); err != nil {
		return err
	}
	return os.WriteFile(path, out.Bytes(), 0o644)
}

// cast gives each port its stand-in, by the name in the HELLO that came from it.
func cast(datagrams []datagram, brokerPort uint16) (map[uint16]netip.AddrPort, map[netip.Addr]string) {
	last := netip.MustParseAddr("192.0.2.1")
	ends := map[uint16]netip.AddrPort{brokerPort: netip.AddrPortFrom(last, netip.MustParseAddrPort(broker.DefaultListen).Port())}
	names, hosts := map[netip.Addr]string{last: "broker"}, map[string]netip.Addr{}
	for _, d := range datagrams {
		p, err := wire.ParsePacket(d.payload)
		if err != nil || p.Type != wire.TypeHello || ends[d.from].IsValid() {
			continue
		}
		options, _ := wire.ParseOptions(p.Body) // the broker's own client wrote them
		if !hosts[options.Name].IsValid() {
			last = last.Next()
			hosts[options.Name], names[last] = last, options.Name
		}
		// Wireshark tries the lower port first, so these lie above the broker's.
		ends[d.from] = netip.AddrPortFrom(hosts[options.Name], uint16(60000+len(ends)))
	}
	return ends, names
}

func read(path string) (datagrams []datagram, err error) {
	content, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	reader, err := pcapgo.NewNgReader(bytes.NewReader(content), pcapgo.DefaultNgReaderOptions)
	if err != nil {
		return nil, err
	}
	for {
		frame, info, err := reader.ReadPacketData()
		if errors.Is(err, io.EOF) {
			return datagrams, nil
		} else if err != nil {
			return nil, err
		}
		if udp, ok := gopacket.NewPacket(frame, reader.LinkType(), gopacket.Lazy).TransportLayer().(*layers.UDP); ok {
			datagrams = append(datagrams, datagram{info.Timestamp, uint16(udp.SrcPort), uint16(udp.DstPort), udp.Payload})
		}
	}
}
