package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"
)

// row is one or more lines of the table. -only selects all that have a name.
type row struct {
	name  string
	group group
	run   func(context.Context, *bed) []line
}

// group says which rows may run at the same time.
type group int

const (
	alone group = iota // it needs the processors, or all of the namespace
	// readings are a few packets, timed to the millisecond.
	readings
	// rateLimited rows are held back by their links, and a busy moment changes little.
	rateLimited
)

var allRows = []row{
	{"long", alone, longRow}, {"rtt", readings, roundTripRow}, {"slow", rateLimited, slowRateRow}, {"slow", rateLimited, slowDelayRow},
	{"bridge", alone, bridgeLongRateRow}, {"bridge", readings, bridgeLongDelayRow},
	{"bridge", rateLimited, bridgeSlowRateRow}, {"bridge", rateLimited, bridgeSlowDelayRow},
	{"narrow", rateLimited, narrowRow}, {"resends", rateLimited, resendsRow}, {"drop", rateLimited, dropRow},
	{"window", alone, windowRow}, {"wait", alone, waitRow}, {"large", alone, largeRow}, {"fanout", alone, fanOutRow},
	{"loss", alone, lossRow}, {"latency", alone, latencyRow},
	{"mqtt", alone, mqttRow}, {"mqtt5", alone, mqtt5Row}, {"websocket", alone, webSocketRow},
	{"idle", alone, idleRow}, {"scale", alone, scaleRow},
	{"durable", alone, durableRow}, {"dtls", alone, dtlsRow}, {"cluster", alone, clusterRow},
}

func rowNames() string {
	var names []string
	for _, r := range allRows {
		names = append(names, r.name)
	}
	return strings.Join(slices.Compact(names), ", ")
}

func selectRows(only string) (rows []row, err error) {
	if only == "" {
		return allRows, nil
	}
	for name := range strings.SplitSeq(only, ",") {
		named := slices.DeleteFunc(slices.Clone(allRows), func(r row) bool { return r.name != strings.TrimSpace(name) })
		if len(named) == 0 {
			return nil, fmt.Errorf("no row is called %q: choose from %s", name, rowNames())
		}
		rows = append(rows, named...)
	}
	return rows, nil
}

// turns lists the rows' indexes, with those that run at the same time together.
func turns(rows []row) (all [][]int) {
	for i, r := range rows {
		turn := slices.IndexFunc(all, func(turn []int) bool { return r.group != alone && rows[turn[0]].group == r.group })
		if turn < 0 {
			turn, all = len(all), append(all, nil)
		}
		all[turn] = append(all[turn], i)
	}
	return all
}

// sideBySide measures all items at the same time, and returns the outcomes in their order.
func sideBySide[Item, Outcome any](items []Item, measure func(Item) Outcome) []Outcome {
	outcomes := make([]Outcome, len(items))
	var runs sync.WaitGroup
	for i, item := range items {
		runs.Go(func() { outcomes[i] = measure(item) })
	}
	runs.Wait()
	return outcomes
}

// pause returns how long it really took.
func pause(ctx context.Context, d time.Duration) time.Duration {
	began := time.Now()
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return time.Since(began)
}
