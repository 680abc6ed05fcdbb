// Package captures holds the Wireshark dissector for Pipit's native protocol, so
// that a program can install it. The recordings beside it are not linked in.
package captures

import _ "embed"

//go:embed pipit.lua
var dissector string

// Dissector returns the text of pipit.lua.
func Dissector() string { return dissector }
