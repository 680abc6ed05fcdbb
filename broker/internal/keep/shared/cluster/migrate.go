package cluster

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

var errOlderBrokers = errors.New("brokers of an earlier release are running on it, and cannot work beside this one: stop them all")

// sighting is when the leases of format 1 were first seen as they are.
type sighting struct {
	revision uint64
	since    time.Time
}

// migrate brings a stream from format 1, whose entries are valid as they are. One update
// raises its number and takes away the subject of the older brokers' leases, so whenever
// this is cut short, either they can write or the newer ones can.
func (n *Node) migrate(ctx context.Context, stream jetstream.Stream) error {
	leases := n.subjects.format1Leases() + "*"
	info, err := stream.Info(ctx, jetstream.WithSubjectFilter(leases))
	if err != nil {
		return err
	}
	var newest uint64
	for subject := range info.State.Subjects {
		lease, err := stream.GetLastMsgForSubject(ctx, subject)
		if err == nil && len(lease.Data) > 0 {
			newest = max(newest, lease.Sequence)
		} else if err != nil && !errors.Is(err, jetstream.ErrMsgNotFound) {
			return err
		}
	}
	if newest != n.older.revision {
		n.older = sighting{newest, time.Now()}
	}
	if newest != 0 && time.Since(n.older.since) < n.config.Lease {
		return fmt.Errorf("the stream %s has format 1: %w", n.subjects.stream(), errOlderBrokers)
	}
	config := info.Config
	if config.Metadata[formatKey] != "1" {
		return nil // another broker was quicker
	}
	config.Metadata[formatKey], config.Subjects = format, n.subjects.stored()
	if _, err := n.js.UpdateStream(ctx, config); err != nil {
		return err
	}
	n.log.Info("upgraded the stream; brokers of earlier releases can no longer use it", "stream", config.Name, "format", format)
	// An older broker that was only cut off takes the loss of its lease for its end.
	return stream.Purge(ctx, jetstream.WithPurgeSubject(leases))
}
