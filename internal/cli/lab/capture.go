package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket/pcapgo"

	"github.com/pipit-iot/pipit/internal/transport/capture"
)

const (
	// A capture looks this often for a container that has stopped, and at most this
	// often for the name of an address that it has not seen.
	lookInterval = 250 * time.Millisecond
	// These are offsets into an Ethernet frame that holds IPv4.
	etherTypeAt, sourceAt, destinationAt = 12, 26, 30
)

// recording is one capture file, fed by one helper after another.
type recording struct {
	lab      *Lab
	file     *capture.Writer
	names    map[netip.Addr]string
	lookedAt time.Time
	failure  error // of the file
}

// Capture says what to record.
type Capture struct {
	Inside string // a container; the first broker by default
	Out    io.Writer
	Log    *slog.Logger
	// OnReady is called whenever recording has begun, also after a restart.
	OnReady func(Node)
}

// Capture writes the IPv4 frames of a container's interface as pcapng, with the
// containers' names, until ctx ends. It follows the container through restarts.
func (l *Lab) Capture(ctx context.Context, c Capture) (err error) {
	nodes, err := l.Nodes(ctx)
	if err != nil {
		return err
	}
	name := cmp.Or(c.Inside, nodes[0].Name)
	r := &recording{lab: l}
	if r.file, err = capture.NewWriter(c.Out, capture.Ethernet); err != nil {
		return err
	}
	for recorded := false; ctx.Err() == nil && r.failure == nil; {
		started, err := r.follow(ctx, name, c.OnReady)
		if recorded = recorded || started; !recorded && ctx.Err() == nil {
			return err
		}
		if started && ctx.Err() == nil && r.failure == nil {
			c.Log.Warn("waiting for it to come back", "container", name, "cause", err)
		}
		select {
		case <-time.After(lookInterval):
		case <-ctx.Done():
		}
	}
	return r.failure
}

// follow records for as long as the container keeps its network.
func (r *recording) follow(ctx context.Context, name string, onReady func(Node)) (started bool, err error) {
	n, nodes, err := r.lab.find(ctx, name)
	if err != nil {
		return false, err
	}
	h, err := r.lab.startHelper(ctx, n, nodes, helperSpec{args: []string{"sniff"}, capabilities: []string{"NET_RAW"}})
	if err != nil {
		return false, err
	}
	defer func() {
		h.detach()
		if err == nil || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			err = h.stderrError()
		}
		err = errors.Join(fmt.Errorf("capturing in %s: %w", name, err), r.lab.remove(ctx, h.id))
	}()
	frames, err := pcapgo.NewNgReader(h, pcapgo.DefaultNgReaderOptions)
	if err != nil {
		return false, err
	}
	r.learn(nodes)
	onReady(n)
	for r.failure = r.file.Flush(); r.failure == nil; {
		frame, info, err := frames.ZeroCopyReadPacketData()
		if err != nil {
			return true, err
		}
		if len(frame) < destinationAt+4 || frame[etherTypeAt] != 0x08 || frame[etherTypeAt+1] != 0 {
			continue // ARP, and IPv6's neighbour discovery
		}
		r.nameUnknownHosts(ctx, frame)
		if r.failure = r.file.Frame(info.Timestamp, frame); r.failure == nil {
			r.failure = r.file.Flush()
		}
	}
	return true, nil
}

func (r *recording) nameUnknownHosts(ctx context.Context, frame []byte) {
	source, destination := netip.AddrFrom4([4]byte(frame[sourceAt:])), netip.AddrFrom4([4]byte(frame[destinationAt:]))
	if r.names[source] != "" && r.names[destination] != "" || time.Since(r.lookedAt) < lookInterval {
		return
	}
	r.lookedAt = time.Now()
	if nodes, err := r.lab.Nodes(ctx); err == nil {
		r.learn(nodes)
	}
}

func (r *recording) learn(nodes []Node) {
	names := map[netip.Addr]string{}
	for _, n := range nodes {
		if address, err := netip.ParseAddr(n.Address); err == nil {
			names[address] = n.Name
			if gateway, err := netip.ParseAddr(n.container.NetworkSettings.Networks[r.lab.network()].Gateway); err == nil {
				names[gateway] = "host"
			}
		}
	}
	if !maps.Equal(names, r.names) {
		r.names = names
		r.file.Names(names)
	}
}
