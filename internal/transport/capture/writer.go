// Package capture writes pcapng files: frames as they came off an interface, or
// the datagrams of a socket under made-up IP and UDP headers. It knows nothing
// of what the datagrams hold.
package capture

import (
	"bytes"
	"fmt"
	"io"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// Link says what a file's frames begin with.
type Link layers.LinkType

const (
	// Ethernet frames come from an interface.
	Ethernet = Link(layers.LinkTypeEthernet)
	// IP frames begin with an IPv4 or IPv6 header.
	IP = Link(layers.LinkTypeRaw)
)

// Writer collects blocks until Flush, which hands them over in one Write, so a
// reader never waits on half a block. It is not safe for concurrent use.
type Writer struct {
	out     io.Writer
	link    Link
	blocks  *pcapgo.NgWriter
	pending bytes.Buffer
	frame   gopacket.SerializeBuffer
}

// NewWriter writes the file's header to out.
func NewWriter(out io.Writer, link Link) (w *Writer, err error) {
	w = &Writer{out: out, link: link, frame: gopacket.NewSerializeBuffer()}
	w.blocks, err = pcapgo.NewNgWriterInterface(&w.pending,
		pcapgo.NgInterface{Name: "pipit", LinkType: layers.LinkType(link)},
		pcapgo.NgWriterOptions{SectionInfo: pcapgo.NgSectionInfo{Application: "pipit"}})
	if err != nil {
		return nil, err
	}
	if err := w.blocks.Flush(); err != nil {
		return nil, err
	}
	return w, w.Flush()
}

// Frame adds a whole frame of the writer's link type.
func (w *Writer) Frame(at time.Time, frame []byte) error {
	info := gopacket.CaptureInfo{Timestamp: at, CaptureLength: len(frame), Length: len(frame)}
	if err := w.blocks.WritePacket(info, frame); err != nil {
		return err
	}
	return w.blocks.Flush()
}

// Datagram adds a UDP payload under the headers that it would have had.
func (w *Writer) Datagram(at time.Time, from, to netip.AddrPort, payload []byte) error {
	udp := &layers.UDP{SrcPort: layers.UDPPort(from.Port()), DstPort: layers.UDPPort(to.Port())}
	ip, etherType := ipHeader(from.Addr().Unmap(), to.Addr().Unmap())
	if err := udp.SetNetworkLayerForChecksum(ip); err != nil {
		return err
	}
	stack := []gopacket.SerializableLayer{ip, udp, gopacket.Payload(payload)}
	if w.link == Ethernet {
		nobody := make([]byte, 6)
		stack = []gopacket.SerializableLayer{&layers.Ethernet{SrcMAC: nobody, DstMAC: nobody, EthernetType: etherType}, ip, udp, stack[2]}
	}
	options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	if err := gopacket.SerializeLayers(w.frame, options, stack...); err != nil {
		return fmt.Errorf("frame a datagram from %s to %s: %w", from, to, err)
	}
	return w.Frame(at, w.frame.Bytes())
}

type networkLayer interface {
	gopacket.NetworkLayer
	gopacket.SerializableLayer
}

// ipHeader takes the family from whichever address is known: a socket bound to
// "::" may not have been told which of its addresses an IPv4 client contacted.
func ipHeader(from, to netip.Addr) (networkLayer, layers.EthernetType) {
	const hops = 64
	isIPv6 := func(a netip.Addr) bool { return a.Is6() && !a.IsUnspecified() }
	if isIPv6(from) || isIPv6(to) {
		source, target := from.As16(), to.As16()
		return &layers.IPv6{Version: 6, HopLimit: hops, NextHeader: layers.IPProtocolUDP, SrcIP: source[:], DstIP: target[:]}, layers.EthernetTypeIPv6
	}
	source, target := from.As16(), to.As16()
	return &layers.IPv4{Version: 4, TTL: hops, Protocol: layers.IPProtocolUDP, SrcIP: source[12:], DstIP: target[12:]}, layers.EthernetTypeIPv4
}

// Flush writes what was added since the last Flush.
func (w *Writer) Flush() error {
	defer w.pending.Reset()
	if w.pending.Len() == 0 {
		return nil
	}
	_, err := w.out.Write(w.pending.Bytes())
	return err
}
