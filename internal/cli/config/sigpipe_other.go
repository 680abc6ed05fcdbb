//go:build !unix

package config

import "io"

func withoutSIGPIPE(w io.Writer) io.Writer { return w }
