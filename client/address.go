package client

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pipit-iot/pipit/wire"
)

const resolveTimeout = 5 * time.Second

type address struct {
	host      string
	port      uint16
	encrypted bool
}

func parseAddress(written string) (address, error) {
	bad := func(cause string) (address, error) {
		return address{}, fmt.Errorf("the broker address %q %s; write it like %s", written, cause, wire.DefaultAddress)
	}
	rest, encrypted := written, false
	if scheme, after, found := strings.Cut(written, "://"); found {
		if encrypted = scheme == "pipits"; !encrypted && scheme != "pipit" {
			return bad("has an unknown scheme")
		}
		rest = strings.TrimSuffix(after, "/")
	}
	host, port, err := net.SplitHostPort(rest)
	if err != nil {
		host, port = strings.Trim(rest, "[]"), wire.DefaultPort
		if encrypted {
			port = defaultEncryptedPort
		}
	}
	if _, err := netip.ParseAddr(host); err != nil && (host == "" || strings.ContainsAny(host, ":/@[] \t")) {
		return bad("names no host")
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil || number == 0 {
		return bad("has no port from 1 to 65535")
	}
	return address{host, uint16(number), encrypted}, nil
}

// lookup is replaced by tests.
var lookup = net.DefaultResolver.LookupNetIP

// resolve looks the name up afresh, so that a broker can move. Each round of
// failures tries the next of its addresses, IPv4 first.
func (a address) resolve(ctx context.Context, round int) (netip.AddrPort, error) {
	if ip, err := netip.ParseAddr(a.host); err == nil {
		return netip.AddrPortFrom(ip, a.port), nil
	}
	ctx, cancel := context.WithTimeout(ctx, resolveTimeout)
	defer cancel()
	ips, err := lookup(ctx, "ip", a.host)
	if err != nil {
		return netip.AddrPort{}, err
	}
	slices.SortFunc(ips, func(a, b netip.Addr) int { return a.Unmap().Compare(b.Unmap()) })
	return netip.AddrPortFrom(ips[round%len(ips)], a.port), nil
}
