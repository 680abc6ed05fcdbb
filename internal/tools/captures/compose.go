package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"time"

	"github.com/pipit-iot/pipit/internal/cli/lab"
)

const (
	project = "pipitcaptures"
	image   = "pipit:captures"
	// loopTime lets the sensor report about twice.
	loopTime = 1500 * time.Millisecond
)

// inCompose records one room coming to life, in a Compose project of its own.
func inCompose(ctx context.Context, path string) (err error) {
	l, err := lab.Open(ctx, project)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, l.Close()) }()
	own := lab.PipitImage
	own.Tag = image
	if err := l.Build(ctx, ".", own); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, compose(context.WithoutCancel(ctx), "down", "--volumes")) }()
	if err := compose(ctx, "up", "-d", "--no-build", "broker"); err != nil {
		return err
	}
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	recording, stop := context.WithCancel(ctx)
	defer stop()
	ready, recorded := make(chan struct{}, 1), make(chan error, 1)
	go func() {
		recorded <- l.Capture(recording, lab.Capture{Out: file, Log: slog.New(slog.DiscardHandler), OnReady: func(lab.Node) { ready <- struct{}{} }})
	}()
	select {
	case err := <-recorded:
		return errors.Join(err, file.Close())
	case <-ready:
	}
	for _, service := range []string{"actuator-room1", "dashboard", "sensor-room1"} {
		err = errors.Join(err, compose(ctx, "up", "-d", "--no-build", service))
	}
	time.Sleep(loopTime)
	stop()
	return errors.Join(err, <-recorded, file.Close())
}

func compose(ctx context.Context, args ...string) error {
	line := append(append(lab.ComposeCommand(ctx), "-p", project), args...)
	cmd := exec.CommandContext(ctx, line[0], line[1:]...)
	cmd.Env = append(os.Environ(), "PIPIT_IMAGE="+image, "PIPIT_PORT=0")
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%v: %w\n%s", line, err, output)
	}
	return nil
}
