package lab

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"strings"

	"github.com/docker/docker/api/types/container"
	"github.com/docker/docker/pkg/stdcopy"
)

const longestStderr = 4 << 10

// helperSpec describes a run of `pipit lab inside`.
type helperSpec struct {
	args         []string
	labels       map[string]string
	capabilities []string
	devices      []container.DeviceMapping
}

// helper is a container in another's network namespace, which gives it the
// capabilities that the topology's own containers must not have. It removes
// itself when that network goes. Reading it gives its standard output.
type helper struct {
	io.Reader
	id     string
	detach func()
	stderr head
}

// head keeps the start of what is written to it.
type head struct{ bytes.Buffer }

func (h *head) Write(p []byte) (int, error) {
	h.Buffer.Write(p[:min(len(p), longestStderr-h.Len())])
	return len(p), nil
}

// stderrError is what a helper said before its output ended.
func (h *helper) stderrError() error {
	if said := strings.TrimSpace(h.stderr.String()); said != "" {
		return errors.New(said)
	}
	return errors.New("its helper container ended")
}

func (l *Lab) startHelper(ctx context.Context, target Node, nodes []Node, spec helperSpec) (*helper, error) {
	if target.Address == "" {
		return nil, fmt.Errorf("%s is stopped or cut off: run `pipit lab heal %[1]s`", target.Name)
	}
	broker, err := firstWithRole(nodes, "broker")
	if err != nil {
		return nil, err
	}
	labels := map[string]string{helperOfLabel: target.container.ID}
	maps.Copy(labels, spec.labels)
	created, err := l.docker.ContainerCreate(ctx,
		&container.Config{
			Image:  broker.container.ImageID,
			Cmd:    append([]string{"pipit", "lab", "inside"}, append(spec.args, target.Address)...),
			User:   "0",
			Labels: labels,
		},
		&container.HostConfig{
			NetworkMode:    container.NetworkMode("container:" + target.container.ID),
			CapDrop:        []string{"ALL"},
			CapAdd:         spec.capabilities,
			ReadonlyRootfs: true,
			AutoRemove:     true,
			LogConfig:      container.LogConfig{Type: "none"},
			Resources:      container.Resources{Devices: spec.devices},
		}, nil, nil, "")
	if err != nil {
		return nil, err
	}
	h := &helper{id: created.ID}
	if err = l.attach(ctx, h); err == nil {
		if err = l.docker.ContainerStart(ctx, h.id, container.StartOptions{}); err != nil {
			h.detach()
		}
	}
	if err != nil {
		return nil, errors.Join(err, l.remove(ctx, h.id))
	}
	return h, nil
}

func (l *Lab) attach(ctx context.Context, h *helper) error {
	attached, err := l.docker.ContainerAttach(ctx, h.id, container.AttachOptions{Stream: true, Stdout: true, Stderr: true})
	if err != nil {
		return err
	}
	output, input := io.Pipe()
	copied := make(chan struct{})
	go func() {
		defer close(copied)
		_, err := stdcopy.StdCopy(input, &h.stderr, attached.Reader)
		input.CloseWithError(err)
	}()
	stopWatching := context.AfterFunc(ctx, attached.Close)
	h.Reader = output
	h.detach = func() {
		stopWatching()
		attached.Close()
		output.CloseWithError(io.EOF)
		<-copied
	}
	return nil
}
