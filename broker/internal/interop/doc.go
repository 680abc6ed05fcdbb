// Package interop has only tests: of a whole broker, across its fronts and against
// other projects' clients.
package interop
