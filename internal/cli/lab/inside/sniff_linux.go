package inside

import (
	"context"
	"errors"
	"io"
	"net/netip"
	"syscall"

	"github.com/gopacket/gopacket/pcapgo"

	"github.com/pipit-iot/pipit/internal/transport/capture"
)

const longestFrame = 1 << 16

// Sniff writes the frames of the interface that has address to out, as pcapng.
func Sniff(ctx context.Context, address netip.Addr, out io.Writer) error {
	device, _, err := interfaceOf(address)
	if err != nil {
		return err
	}
	tap, err := pcapgo.NewEthernetHandle(device.Name)
	if err != nil {
		return err
	}
	ctx, stop := whileThere(ctx, device)
	defer stop()
	context.AfterFunc(ctx, func() { _ = tap.Close() }) // ends the read below
	if err := tap.SetCaptureLength(longestFrame); err != nil {
		return err
	}
	file, err := capture.NewWriter(out, capture.Ethernet)
	for err == nil {
		if err = file.Flush(); err != nil {
			break
		}
		frame, info, readErr := tap.ZeroCopyReadPacketData()
		if err = readErr; err == nil {
			err = file.Frame(info.Timestamp, frame)
		}
	}
	if ctx.Err() != nil || errors.Is(err, syscall.ENETDOWN) {
		return nil
	}
	return err
}
