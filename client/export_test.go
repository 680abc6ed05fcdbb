package client

import (
	"context"
	"net/netip"
	"testing"
)

// ReplaceLookup stands in for DNS until the test ends.
func ReplaceLookup(t *testing.T, with func(ctx context.Context, network, host string) ([]netip.Addr, error)) {
	original := lookup
	lookup = with
	t.Cleanup(func() { lookup = original })
}

// LimitInbox lowers the inbox's bound until the test ends.
func LimitInbox(t *testing.T, bytes int) {
	original := maxInbox
	maxInbox = bytes
	t.Cleanup(func() { maxInbox = original })
}
