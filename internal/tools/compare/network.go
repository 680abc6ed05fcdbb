package main

import (
	"context"
	"fmt"
	"net"
	"os"
	"strings"
)

const (
	loopback = "127.0.0.1"

	// Brokers' ports are counted up from firstPort; clients' begin at firstClientPort.
	firstPort, firstClientPort = 1100, 2048
)

// setUpNamespace refuses any network but a new one, in which no device is up yet.
func setUpNamespace(ctx context.Context) error {
	if err := shareFileLimit(); err != nil {
		return err
	}
	devices, err := net.Interfaces()
	if err != nil {
		return err
	}
	if err := requireUnused(devices); err != nil {
		return err
	}
	ports := fmt.Appendf(nil, "%d 65535", firstClientPort)
	if err := os.WriteFile("/proc/sys/net/ipv4/ip_local_port_range", ports, 0); err != nil {
		return err
	}
	return runTool(ctx, "ip", "link", "set", "lo", "up")
}

// congestionControl is what TCP sockets in this namespace use unless they choose.
func congestionControl() string {
	name, err := os.ReadFile("/proc/sys/net/ipv4/tcp_congestion_control")
	if err != nil {
		return "(unknown)"
	}
	return strings.ToUpper(strings.TrimSpace(string(name)))
}

func requireUnused(devices []net.Interface) error {
	for _, device := range devices {
		if device.Flags&net.FlagUp != 0 {
			return fmt.Errorf("%s is up, so this is not a new network namespace: unset %s", device.Name, folderVariable)
		}
	}
	return nil
}

// withLoss runs work while the kernel drops a share of all packets, of every
// protocol alike. It drops them on input, so that no sender is told.
func withLoss(ctx context.Context, percent int, work func()) error {
	if percent == 0 {
		work()
		return nil
	}
	err := runTool(ctx, "nft", fmt.Sprintf(`add table inet loss
		add chain inet loss input { type filter hook input priority 0; }
		add rule inet loss input numgen random mod 100 < %d drop`, percent))
	if err != nil {
		return err
	}
	work()
	return runTool(context.WithoutCancel(ctx), "nft", "delete table inet loss")
}
