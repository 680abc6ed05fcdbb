package client_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/pipit-iot/pipit/client"
)

func TestMuxCallsTheMatchingHandlersInOrder(t *testing.T) {
	var mux client.Mux
	var called []string
	failed := errors.New("failed")
	for _, filter := range []string{"a/b", "#", "a/+", "b", "once", "+/fail"} {
		must(t, mux.Handle(filter, func(m client.Message) error {
			switch called = append(called, filter); {
			case filter == "once":
				return mux.Handle(filter, nil)
			case m.Topic == "x/fail":
				return failed
			}
			return nil
		}))
	}
	for _, tt := range []struct{ topic, want string }{
		{"a/b", "[a/b # a/+] <nil>"}, {"$SYS/b", "[] <nil>"}, {"once", "[# once] <nil>"}, {"once", "[#] <nil>"}, {"x/fail", "[#] failed"},
	} {
		called = nil
		err := mux.Dispatch(client.Message{Topic: tt.topic})
		if got := fmt.Sprint(called, err); got != tt.want {
			t.Errorf("%s: got %s, want %s", tt.topic, got, tt.want)
		}
	}
	if err := mux.Handle("a/#/b", nil); !errors.Is(err, client.ErrInvalidTopic) {
		t.Errorf("a bad filter: %v", err)
	}
}

func BenchmarkMux(b *testing.B) {
	for _, filters := range []int{1000, 10_000} {
		b.Run(fmt.Sprint(filters), func(b *testing.B) {
			var mux client.Mux
			for i := range filters {
				_ = mux.Handle(fmt.Sprintf("room/%d/+", i), func(client.Message) error { return nil })
			}
			for b.Loop() {
				_ = mux.Dispatch(client.Message{Topic: "room/7/co2"})
			}
		})
	}
}

func TestMuxKeepsGroupsApartFromTheirFilter(t *testing.T) {
	var mux client.Mux
	var called []string
	for _, filter := range []string{"$share/g/a/+", "a/+", "$share/h/a/+", "$share/i/a/+"} {
		must(t, mux.Handle(filter, func(client.Message) error { called = append(called, filter); return nil }))
	}
	must(t, mux.Handle("$share/h/a/+", nil))
	must(t, mux.Dispatch(client.Message{Topic: "a/b"}))
	must(t, mux.Dispatch(client.Message{Topic: "$share/g/a/b"}))
	if want := []string{"$share/g/a/+", "a/+", "$share/i/a/+", "$share/g/a/+"}; !slices.Equal(called, want) {
		t.Errorf("called %q", called)
	}
}
