// Package compat holds today's code against every release, which it builds from
// the project's git history. It has only tests:
//
//	go test -tags compat -count 1 ./internal/tools/compat
//
// They use the programs and the public packages as a user does, and must know
// nothing of how they work inside.
package compat
