// Package inside is what the lab's helper containers run, in the network
// namespace of the container that they watch or disturb. It knows nothing of
// Docker.
package inside

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"time"
)

const watchInterval = 200 * time.Millisecond

// interfaceOf finds the interface that has address, and its subnet. A helper is
// told the address so that it can never act on any other network.
func interfaceOf(address netip.Addr) (*net.Interface, *net.IPNet, error) {
	all, err := net.Interfaces()
	if err != nil {
		return nil, nil, err
	}
	for _, candidate := range all {
		addresses, err := candidate.Addrs()
		if err != nil {
			return nil, nil, err
		}
		for _, a := range addresses {
			if subnet, ok := a.(*net.IPNet); ok && subnet.IP.Equal(address.AsSlice()) {
				return &candidate, &net.IPNet{IP: subnet.IP.Mask(subnet.Mask), Mask: subnet.Mask}, nil
			}
		}
	}
	return nil, nil, fmt.Errorf("no interface has the address %v", address)
}

// whileThere returns a context that ends when the interface is taken away, which
// is how a helper learns that its container was stopped or cut off.
func whileThere(ctx context.Context, device *net.Interface) (_ context.Context, stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		defer cancel()
		ticker := time.NewTicker(watchInterval)
		defer ticker.Stop()
		for {
			select {
			case <-ctx.Done():
				return
			case <-ticker.C:
				if _, err := net.InterfaceByIndex(device.Index); err != nil {
					return
				}
			}
		}
	}()
	return ctx, func() { cancel(); <-stopped }
}
