// Package stalls has only benchmarks, for Linux. They load a real broker with what
// could stall it, at the usual size and at ten times that, and report its CPU
// time, its peak memory, and the slowest round trip of a bystander.
package stalls
