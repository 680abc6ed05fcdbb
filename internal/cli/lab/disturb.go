package lab

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	cerrdefs "github.com/containerd/errdefs"
	"github.com/docker/docker/api/types/container"
	"github.com/docker/docker/api/types/network"

	"github.com/pipit-iot/pipit/internal/transport/simnet"
)

const cutOff = "cut off"

// Stop stops a container in good order.
func (l *Lab) Stop(ctx context.Context, name string) error {
	return l.with(ctx, name, func(n Node) error { return l.docker.ContainerStop(ctx, n.container.ID, container.StopOptions{}) })
}

// Kill ends a container as a power cut would, and waits until it is gone.
func (l *Lab) Kill(ctx context.Context, name string) error {
	return l.with(ctx, name, func(n Node) error {
		if !n.running() {
			return nil
		}
		return l.docker.ContainerKill(ctx, n.container.ID, "KILL")
	})
}

// Restart stops a container if it runs, and starts it.
func (l *Lab) Restart(ctx context.Context, name string) error {
	return l.with(ctx, name, func(n Node) error {
		if err := l.removeShapers(ctx, n); err != nil {
			return err
		}
		return l.docker.ContainerRestart(ctx, n.container.ID, container.StopOptions{})
	})
}

// Cut pulls a container's network cable, and leaves it running.
func (l *Lab) Cut(ctx context.Context, name string) error {
	return l.with(ctx, name, func(n Node) error {
		if n.Link == cutOff {
			return nil
		}
		return l.docker.NetworkDisconnect(ctx, l.network(), n.container.ID, true)
	})
}

// Heal undoes all that was done to a container: it runs again, on a clean link.
func (l *Lab) Heal(ctx context.Context, name string) error {
	return l.with(ctx, name, func(n Node) error {
		if err := l.removeShapers(ctx, n); err != nil {
			return err
		}
		if n.Link == cutOff {
			endpoint := &network.EndpointSettings{Aliases: []string{n.Name}}
			if fixed := n.container.Labels[addressLabel]; fixed != "" {
				endpoint.IPAMConfig = &network.EndpointIPAMConfig{IPv4Address: fixed}
			}
			if err := l.docker.NetworkConnect(ctx, l.network(), n.container.ID, endpoint); err != nil {
				return err
			}
		}
		return l.docker.ContainerStart(ctx, n.container.ID, container.StartOptions{})
	})
}

func (l *Lab) with(ctx context.Context, name string, act func(Node) error) error {
	n, _, err := l.find(ctx, name)
	if err != nil {
		return err
	}
	if err := act(n); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

// Degrade applies faults to all that a container sends, until it is healed or
// stopped. It replaces earlier faults.
func (l *Lab) Degrade(ctx context.Context, name string, faults simnet.Faults) error {
	n, nodes, err := l.find(ctx, name)
	if err == nil {
		err = l.removeShapers(ctx, n)
	}
	if err != nil {
		return err
	}
	flags := faultFlags(faults)
	h, err := l.startHelper(ctx, n, nodes, helperSpec{
		args:         append([]string{"shape"}, flags...),
		labels:       map[string]string{faultsLabel: strings.NewReplacer("--", "", "=", " ").Replace(strings.Join(flags, ", "))},
		capabilities: []string{"NET_ADMIN", "NET_RAW"},
		devices:      []container.DeviceMapping{{PathOnHost: "/dev/net/tun", PathInContainer: "/dev/net/tun", CgroupPermissions: "rw"}},
	})
	if err != nil {
		return err
	}
	defer h.detach()
	// It writes one byte once its route is in place.
	if _, err := h.Read(make([]byte, 1)); err != nil {
		return fmt.Errorf("shaping the link of %s: %w", name, errors.Join(h.stderrError(), l.remove(ctx, h.id)))
	}
	return nil
}

func faultFlags(f simnet.Faults) (flags []string) {
	for _, chance := range []struct {
		name  string
		value float64
	}{{"loss", f.Loss}, {"duplicate", f.Duplicate}, {"reorder", f.Reorder}} {
		if chance.value > 0 {
			flags = append(flags, "--"+chance.name+"="+strconv.FormatFloat(chance.value, 'g', -1, 64))
		}
	}
	if f.Delay > 0 {
		flags = append(flags, "--delay="+f.Delay.String())
	}
	if f.Rate > 0 {
		flags = append(flags, "--rate="+strconv.FormatInt(f.Rate, 10))
	}
	return flags
}

func (l *Lab) removeShapers(ctx context.Context, n Node) error {
	helpers, err := l.labelled(ctx, helperOfLabel+"="+n.container.ID)
	for _, h := range helpers {
		if _, shaper := h.Labels[faultsLabel]; shaper {
			err = errors.Join(err, l.remove(ctx, h.ID))
		}
	}
	return err
}

const removeTimeout = 30 * time.Second

// remove cleans up even after ctx has ended. A helper may be removing itself.
func (l *Lab) remove(ctx context.Context, id string) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), removeTimeout)
	defer cancel()
	err := l.docker.ContainerRemove(ctx, id, container.RemoveOptions{Force: true})
	if cerrdefs.IsNotFound(err) || cerrdefs.IsConflict(err) {
		return nil
	}
	return err
}
