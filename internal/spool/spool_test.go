package spool

import (
	"fmt"
	"io"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// reader stands for whoever reads an output. It is used inside synctest only.
type reader struct {
	strings.Builder
	resume chan struct{} // if set, it reads nothing until this is closed
	delay  time.Duration
	err    error
}

func (r *reader) Write(p []byte) (int, error) {
	if r.resume != nil {
		<-r.resume
	}
	if time.Sleep(r.delay); r.err != nil {
		return 0, r.err
	}
	return r.Builder.Write(p)
}

func watched(out io.Writer) (w *Writer, log *strings.Builder) {
	w, log = NewWriter(out), &strings.Builder{}
	w.ReportTo(slog.New(slog.NewTextHandler(log, nil)), "trace")
	return w, log
}

func writeLines(w io.Writer, count int) string {
	var all strings.Builder
	for n := range count {
		fmt.Fprintf(io.MultiWriter(w, &all), "%0999d\n", n)
	}
	return all.String()
}

func TestAPausedReaderLosesOnlyWhatDoesNotFit(t *testing.T) {
	for count, fits := range map[int]bool{5000: true, 10000: false} {
		synctest.Test(t, func(t *testing.T) {
			out := &reader{resume: make(chan struct{})}
			w, log := watched(out)
			all := writeLines(w, count)
			time.AfterFunc(time.Second, func() { close(out.resume) })
			w.Flush()
			kept, dropped := strings.Count(out.String(), "\n"), int(w.Dropped())
			if !strings.HasPrefix(all, out.String()) || kept+dropped != count || fits != (dropped == 0) || out.Len() > maxBytes {
				t.Errorf("of %d lines, %d were written and %d dropped", count, kept, dropped)
			}
			if fits == strings.Contains(log.String(), fmt.Sprintf("output=trace count=%d\n", dropped)) {
				t.Errorf("%d were dropped, and the log says %q", dropped, log)
			}
		})
	}
}

func TestAFailingOutputIsReportedOnceAndTriedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		out := &reader{err: io.ErrClosedPipe}
		w, log := watched(out)
		writeLines(w, 3)
		synctest.Wait()
		if w.Err() == nil || strings.Count(log.String(), "\n") != 1 || !strings.Contains(log.String(), "closed pipe") {
			t.Errorf("Err is %v, and the log says %q", w.Err(), log)
		}
		out.err = nil
		want := writeLines(w, 1)
		synctest.Wait()
		if w.Err() != nil || out.String() != want || !strings.Contains(log.String(), "count=3") {
			t.Errorf("Err is %v, and the log says %q", w.Err(), log)
		}
	})
}

func TestFlushIsBounded(t *testing.T) {
	for delay, want := range map[time.Duration]time.Duration{time.Hour: stallTimeout, time.Second: flushTimeout} {
		synctest.Test(t, func(t *testing.T) {
			w, log := watched(&reader{delay: delay})
			writeLines(w, 100)
			start := time.Now()
			if w.Flush(); time.Since(start) != want || w.Dropped() < 90 || !strings.Contains(log.String(), "missing") {
				t.Errorf("at %v a line, it took %v and dropped %d: %s", delay, time.Since(start), w.Dropped(), log)
			}
			time.Sleep(delay)
		})
	}
}

func TestALogReportsItsOwnLosses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const count = 20000
		out := &reader{resume: make(chan struct{})}
		log, output := Logger(slog.New(slog.NewTextHandler(out, nil)))
		if again, same := Logger(log.With("a", 1)); same != output || again.Handler().(handler).queue != output {
			t.Error("a logger got a second queue")
		}
		for range count {
			log.With("a", 1).WithGroup("g").Info("event", "b", 2)
		}
		close(out.resume)
		synctest.Wait()
		dropped := int(output.Dropped())
		if dropped == 0 || strings.Count(out.String(), "msg=event a=1 g.b=2\n") != count-dropped ||
			!strings.HasSuffix(out.String(), fmt.Sprintf("output=log count=%d\n", dropped)) {
			t.Errorf("%d were dropped, and the log ends %q", dropped, out.String()[out.Len()-200:])
		}
	})
}
