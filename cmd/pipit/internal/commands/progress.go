package commands

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/cli/config"
)

const (
	progressInterval = 150 * time.Millisecond
	progressCells    = 24
	clearLine        = "\r\x1b[K"
)

// showProgress keeps a bar on the last line of standard error until stop is
// called. A transfer that is over before the first tick shows none.
func showProgress(env config.Env, total int, status func() client.Status) (stop func()) {
	restoreLog := env.RedirectLog(overBar{env.Stderr})
	started, stopped := time.Now(), make(chan struct{})
	draw := func(end string) {
		fmt.Fprint(env.Stderr, clearLine+progressLine(status().AcknowledgedBytes, uint64(total), time.Since(started))+end)
	}
	var drawer sync.WaitGroup
	drawer.Go(func() {
		ticker := time.NewTicker(progressInterval)
		defer ticker.Stop()
		for shown := false; ; shown = true {
			select {
			case <-ticker.C:
				draw("")
			case <-stopped:
				if shown {
					draw("\n")
				}
				return
			}
		}
	})
	return func() {
		close(stopped)
		drawer.Wait()
		restoreLog()
	}
}

// overBar writes a log line where the bar was. The next tick draws it again below.
type overBar struct{ terminal io.Writer }

func (o overBar) Write(line []byte) (int, error) {
	_, err := io.WriteString(o.terminal, clearLine+string(line))
	return len(line), err
}

func progressLine(done, total uint64, elapsed time.Duration) string {
	done = min(done, total)
	percent := 100 * done / max(total, 1)
	filled := int(percent * progressCells / 100)
	return fmt.Sprintf("%s%s %3d%%  %s of %s  %s/s",
		strings.Repeat("█", filled), strings.Repeat("░", progressCells-filled), percent,
		roundedBytes(float64(done)), roundedBytes(float64(total)), roundedBytes(float64(done)/elapsed.Seconds()))
}

func roundedBytes(n float64) string {
	if n >= 1e6 {
		return fmt.Sprintf("%.1f MB", n/1e6)
	}
	return fmt.Sprintf("%.1f kB", n/1e3)
}
