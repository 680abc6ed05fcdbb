// Package keep has only tests: one conformance suite that both keepers, local and
// shared, must pass, and the tests of a cluster, which use the same clients.
package keep
