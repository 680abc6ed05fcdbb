package commands

import (
	"log/slog"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/client"
)

// A pub is bound by its window if messages waited for it for most of windowInterval.
const (
	windowInterval = 2 * time.Second
	windowBound    = windowInterval * 3 / 4
)

// watchWindow says once, before stop is called, that the window holds a transfer back.
func watchWindow(log *slog.Logger, asked int, status func() client.Status) (stop func()) {
	stopped := make(chan struct{})
	var watcher sync.WaitGroup
	watcher.Go(func() {
		ticker := time.NewTicker(windowInterval)
		defer ticker.Stop()
		for before := time.Duration(0); ; {
			select {
			case <-ticker.C:
			case <-stopped:
				return
			}
			now := status()
			if now.WindowBound-before >= windowBound {
				remedy := "--window auto finds the link's own rate"
				if asked == client.AutoWindow {
					remedy = "the broker is too old for --window auto"
				}
				log.Info("the window limits this transfer: "+remedy, "window", now.Window, "rtt", now.RTT.Round(10*time.Microsecond))
				return
			}
			before = now.WindowBound
		}
	})
	return func() {
		close(stopped)
		watcher.Wait()
	}
}
