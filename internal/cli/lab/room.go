package lab

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"

	"github.com/docker/docker/api/types/container"
	"github.com/docker/docker/api/types/network"
)

// A room's name is part of its containers' names, which Docker restricts.
var roomName = regexp.MustCompile(`^[a-zA-Z0-9][a-zA-Z0-9_.-]{0,39}$`)

var roomRoles = []string{"sensor", "actuator"}

// AddRoom starts a sensor and an actuator for a new room.
func (l *Lab) AddRoom(ctx context.Context, room string) error {
	if !roomName.MatchString(room) {
		return fmt.Errorf("the room %q cannot name a container: use up to 40 letters, digits, _ . and -", room)
	}
	nodes, err := l.Nodes(ctx)
	if err != nil {
		return err
	}
	if len(nodesOf(nodes, room)) > 0 {
		return fmt.Errorf("the room %q is already there", room)
	}
	// The dashboard is a client like any other, so it shows how to reach the brokers.
	dashboard, err := firstWithRole(nodes, "dashboard")
	if err != nil {
		return err
	}
	model, err := l.docker.ContainerInspect(ctx, dashboard.container.ID)
	if err != nil {
		return err
	}
	var started []string
	for _, role := range roomRoles {
		id, err := l.startRole(ctx, model, role, room)
		if id != "" {
			started = append(started, id)
		}
		if err != nil {
			for _, id := range started {
				err = errors.Join(err, l.remove(ctx, id))
			}
			return fmt.Errorf("starting the %s of %s: %w", role, room, err)
		}
	}
	return nil
}

func (l *Lab) startRole(ctx context.Context, model container.InspectResponse, role, room string) (id string, err error) {
	name := role + "-" + room
	// With Compose's labels, `down --remove-orphans` takes it away too.
	labels := maps.Clone(model.Config.Labels)
	labels[roleLabel], labels[serviceLabel], labels[oneOffLabel] = role, name, "False"
	created, err := l.docker.ContainerCreate(ctx,
		&container.Config{
			Image:  model.Image,
			Cmd:    []string{"pipit-" + role, "--room", room, "--name", name},
			Env:    model.Config.Env,
			Labels: labels,
		},
		&container.HostConfig{NetworkMode: container.NetworkMode(l.network()), CapDrop: []string{"ALL"}, ReadonlyRootfs: true},
		&network.NetworkingConfig{EndpointsConfig: map[string]*network.EndpointSettings{l.network(): {Aliases: []string{name}}}},
		nil, l.project+"-"+name)
	if err != nil {
		return "", err
	}
	return created.ID, l.docker.ContainerStart(ctx, created.ID, container.StartOptions{})
}

// RemoveRoom stops a room's sensor and actuator, and removes their containers.
func (l *Lab) RemoveRoom(ctx context.Context, room string) error {
	nodes, err := l.Nodes(ctx)
	if err != nil {
		return err
	}
	if nodes = nodesOf(nodes, room); len(nodes) == 0 {
		return fmt.Errorf("the topology has no room %q: see `pipit lab status`", room)
	}
	for _, n := range nodes {
		err = errors.Join(err, l.docker.ContainerStop(ctx, n.container.ID, container.StopOptions{}), l.remove(ctx, n.container.ID))
	}
	return err
}

func nodesOf(nodes []Node, room string) []Node {
	return slices.DeleteFunc(slices.Clone(nodes), func(n Node) bool {
		return !slices.Contains(roomRoles, n.Role) || n.Name != n.Role+"-"+room
	})
}
