// Package simulation tests Pipit's four promises under faults. It runs the real
// router, native front, client endpoint, controller and actuator core in one
// goroutine, in virtual time, with a made-up network and disk. Everything follows
// from a seed, so any failure can be replayed with a trace:
//
//	go test ./broker/internal/simulation -run Promises -seed 42 -v
//
// A second scenario, -run Relays, has a relay and a sensor that misbehave.
//
// It holds only tests, and sees the cores through their exported names alone.
package simulation
