// Package lab builds, inspects and disturbs Pipit's Compose topology through the
// Docker API. It touches only containers that carry Pipit's label, and knows
// nothing of the protocol.
package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/docker/docker/api/types/container"
	"github.com/docker/docker/api/types/filters"
	"github.com/docker/docker/client"
)

// The labels that the Compose files set, that Compose adds, and that the lab adds.
const (
	roleLabel    = "pipit.role"
	addressLabel = "pipit.address" // a fixed address, which healing restores

	projectLabel = "com.docker.compose.project"
	serviceLabel = "com.docker.compose.service"
	oneOffLabel  = "com.docker.compose.oneoff"

	helperOfLabel = "pipit.helper-of" // the id of the container whose network it shares
	faultsLabel   = "pipit.faults"
)

const pingTimeout = 10 * time.Second

var errNoTopology = errors.New("no Pipit topology is up: run `docker compose up -d` in the checkout")

// Lab is a connection to Docker, for one Compose project.
type Lab struct {
	docker  *client.Client
	project string
}

// Open connects to the engine that DOCKER_HOST names, or the local one. With an
// empty project, the lab uses the only Pipit topology there is.
func Open(ctx context.Context, project string) (*Lab, error) {
	docker, err := client.NewClientWithOpts(client.FromEnv, client.WithAPIVersionNegotiation())
	if err != nil {
		return nil, fmt.Errorf("the Docker settings in the environment: %w", err)
	}
	ctx, cancel := context.WithTimeout(ctx, pingTimeout)
	defer cancel()
	if _, err := docker.Ping(ctx); err != nil {
		return nil, errors.Join(
			fmt.Errorf("no answer from Docker at %s: start it or set DOCKER_HOST, or run `pipit demo`, which needs none (%w)", docker.DaemonHost(), err),
			docker.Close())
	}
	return &Lab{docker, project}, nil
}

// Close ends the connection, and leaves the containers as they are.
func (l *Lab) Close() error { return l.docker.Close() }

// Node is a container of the topology.
type Node struct {
	Name    string // its Compose service
	Role    string
	State   string
	Health  string // empty if it has no check
	Address string // empty if it is stopped or cut off
	Link    string // "ok", "cut off", or its faults

	container container.Summary
}

// Published is where this machine reaches the node's UDP port, or empty.
func (n Node) Published() string {
	for _, port := range n.container.Ports {
		if port.Type == "udp" && port.PublicPort != 0 {
			return net.JoinHostPort(port.IP, strconv.Itoa(int(port.PublicPort)))
		}
	}
	return ""
}

// ComposeCommand is how Compose is run here: as Docker's plugin, or on its own.
func ComposeCommand(ctx context.Context) []string {
	if exec.CommandContext(ctx, "docker", "compose", "version").Run() == nil {
		return []string{"docker", "compose"}
	}
	return []string{"docker-compose"}
}

func (n Node) running() bool { return n.State == container.StateRunning }

func (l *Lab) labelled(ctx context.Context, label string) ([]container.Summary, error) {
	return l.docker.ContainerList(ctx, container.ListOptions{All: true, Filters: filters.NewArgs(filters.Arg("label", label))})
}

// Nodes lists the topology: brokers first, then by name.
func (l *Lab) Nodes(ctx context.Context) ([]Node, error) {
	containers, err := l.labelled(ctx, roleLabel)
	if err == nil {
		err = l.chooseProject(containers)
	}
	if err != nil {
		return nil, err
	}
	shapers, err := l.labelled(ctx, faultsLabel)
	if err != nil {
		return nil, err
	}
	var nodes []Node
	for _, c := range containers {
		if c.Labels[projectLabel] == l.project {
			nodes = append(nodes, l.describe(c, shapers))
		}
	}
	if len(nodes) == 0 {
		return nil, fmt.Errorf("in the project %q, %w", l.project, errNoTopology)
	}
	slices.SortFunc(nodes, func(a, b Node) int {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), strings.Compare(a.Name, b.Name))
	})
	return nodes, nil
}

func rank(n Node) int {
	return slices.Index([]string{"broker", "nats", "dashboard", "sensor", "actuator"}, n.Role)
}

func (l *Lab) chooseProject(containers []container.Summary) error {
	if l.project != "" {
		return nil
	}
	var running, all []string
	for _, c := range containers {
		if all = append(all, c.Labels[projectLabel]); c.State == container.StateRunning {
			running = append(running, c.Labels[projectLabel])
		}
	}
	if len(running) > 0 {
		all = running
	}
	slices.Sort(all)
	switch all = slices.Compact(all); len(all) {
	case 0:
		return errNoTopology
	case 1:
		l.project = all[0]
		return nil
	}
	return fmt.Errorf("several Pipit topologies are up: choose with --project from %s", strings.Join(all, ", "))
}

func (l *Lab) network() string { return l.project + "_default" }

func (l *Lab) describe(c container.Summary, shapers []container.Summary) Node {
	n := Node{Name: c.Labels[serviceLabel], Role: c.Labels[roleLabel], State: c.State, container: c}
	if strings.EqualFold(c.Labels[oneOffLabel], "true") {
		n.Name += "-" + c.ID[:4]
	}
	for _, health := range []string{container.Unhealthy, container.Healthy, container.Starting} {
		if n.Health == "" && strings.HasSuffix(c.Status, health+")") {
			n.Health = health
		}
	}
	if endpoint := c.NetworkSettings.Networks[l.network()]; endpoint == nil {
		n.Link = cutOff
	} else if n.running() {
		n.Address, n.Link = endpoint.IPAddress, "ok"
	}
	for _, s := range shapers {
		if s.Labels[helperOfLabel] == c.ID && s.State == container.StateRunning && n.Address != "" {
			n.Link = s.Labels[faultsLabel]
		}
	}
	return n
}

// find returns the named node, and all of them.
func (l *Lab) find(ctx context.Context, name string) (Node, []Node, error) {
	nodes, err := l.Nodes(ctx)
	if err != nil {
		return Node{}, nil, err
	}
	var names []string
	for _, n := range nodes {
		if n.Name == name {
			return n, nodes, nil
		}
		names = append(names, n.Name)
	}
	return Node{}, nil, fmt.Errorf("the topology has no container %q: it has %s", name, strings.Join(names, ", "))
}

func firstWithRole(nodes []Node, role string) (Node, error) {
	if i := slices.IndexFunc(nodes, func(n Node) bool { return n.Role == role }); i >= 0 {
		return nodes[i], nil
	}
	return Node{}, fmt.Errorf("the topology has no %s: run `docker compose up -d` in the checkout", role)
}
