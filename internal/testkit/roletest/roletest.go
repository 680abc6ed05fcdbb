// Package roletest owns what the tests of the roles share: running one in the
// background, and waiting for what it publishes, prints or logs.
package roletest

import (
	"context"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/spf13/cobra"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/cli/config"
	"github.com/pipit-iot/pipit/internal/role"
)

// patience is only ever used up by a test that fails.
const patience = 30 * time.Second

// Next returns the next value from c.
func Next[T any](t testing.TB, c <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-c:
	case <-time.After(patience):
		t.Fatalf("no %T came in %s", value, patience)
	}
	return value
}

// A Task is a function running in the background, at most until its test ends.
type Task struct {
	t      testing.TB
	cancel context.CancelFunc
	ended  chan struct{}
	err    error
}

// Go starts a task.
func Go(t testing.TB, run func(context.Context) error) *Task {
	ctx, cancel := context.WithCancel(context.Background())
	task := &Task{t: t, cancel: cancel, ended: make(chan struct{})}
	go func() {
		defer close(task.ended)
		task.err = run(ctx)
	}()
	t.Cleanup(func() { _ = task.Stop() }) // a test that cares has asked already
	return task
}

// Wait returns the task's result once it has ended by itself.
func (task *Task) Wait() error {
	task.t.Helper()
	Next(task.t, task.ended)
	return task.err
}

// Stop ends the task's context, and returns its result.
func (task *Task) Stop() error {
	task.t.Helper()
	task.cancel()
	return task.Wait()
}

// A Watcher receives messages for a test.
type Watcher struct {
	t        testing.TB
	messages chan client.Message
}

// Watch subscribes c to filters.
func Watch(t testing.TB, c *client.Client, filters ...string) *Watcher {
	t.Helper()
	w := &Watcher{t, make(chan client.Message, 10_000)}
	Go(t, func(ctx context.Context) error {
		return c.Receive(ctx, func(m client.Message) error {
			select {
			case w.messages <- m:
			case <-ctx.Done():
			}
			return nil
		})
	})
	if err := c.Subscribe(t.Context(), filters...); err != nil {
		t.Fatal(err)
	}
	return w
}

// Next returns the next message.
func (w *Watcher) Next() client.Message {
	w.t.Helper()
	return Next(w.t, w.messages)
}

// Expect requires the next messages, written "topic payload", to be these.
func (w *Watcher) Expect(messages ...string) {
	w.t.Helper()
	for _, want := range messages {
		if m := w.Next(); m.Topic+" "+string(m.Payload) != want {
			w.t.Fatalf("got %s %s; want %s", m.Topic, m.Payload, want)
		}
	}
}

// SkipTo discards messages up to the first that starts, as "topic payload", with prefix.
func (w *Watcher) SkipTo(prefix string) client.Message {
	w.t.Helper()
	for {
		if m := w.Next(); strings.HasPrefix(m.Topic+" "+string(m.Payload), prefix) {
			return m
		}
	}
}

// An Output is a writer whose text can be waited for.
type Output struct {
	grew chan struct{}

	mu     sync.Mutex
	unread string
}

// NewOutput returns an empty Output.
func NewOutput() *Output { return &Output{grew: make(chan struct{}, 1)} }

func (o *Output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.unread += string(p)
	role.Signal(o.grew)
	return len(p), nil
}

// Logger returns a logger that writes to o.
func (o *Output) Logger() *slog.Logger { return slog.New(slog.NewTextHandler(o, nil)) }

// Through waits for any one of texts, and returns all that was written up to its end.
func (o *Output) Through(t testing.TB, texts ...string) string {
	t.Helper()
	for deadline := time.After(patience); ; {
		written, found := o.cut(texts)
		if found {
			return written
		}
		select {
		case <-o.grew:
		case <-deadline:
			t.Fatalf("waited in vain for %q after:\n%s", texts, written)
		}
	}
}

func (o *Output) cut(texts []string) (written string, found bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, text := range texts {
		if before, after, found := strings.Cut(o.unread, text); found {
			o.unread = after
			return before + text, true
		}
	}
	return o.unread, false
}

// Program runs a program's command to its end, and returns its exit code and outputs.
func Program(t testing.TB, cmd *cobra.Command, input string, args ...string) (code int, stdout, stderr string) {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	out, errOut := NewOutput(), NewOutput()
	cmd.SetIn(strings.NewReader(input))
	cmd.SetOut(out)
	cmd.SetErr(errOut)
	code = config.Execute(ctx, cmd, args)
	stdout, _ = out.cut(nil)
	stderr, _ = errOut.cut(nil)
	return code, stdout, stderr
}

// ExpectWrongUsage requires each command line to exit 2 with one line that holds its text.
func ExpectWrongUsage(t testing.TB, command func() *cobra.Command, cases map[string]string) {
	t.Helper()
	for line, want := range cases {
		code, _, stderr := Program(t, command(), "", strings.Fields(line)...)
		if code != 2 || !strings.Contains(stderr, want) || strings.Count(stderr, "\n") != 1 {
			t.Errorf("%s: exit %d, %q; want %q", line, code, stderr, want)
		}
	}
}
