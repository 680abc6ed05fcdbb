//go:build !linux

package inside

import (
	"context"
	"errors"
	"io"
	"net/netip"

	"github.com/pipit-iot/pipit/internal/transport/simnet"
)

var errNotLinux = errors.New("this runs only in a Linux container, where `pipit lab` starts it")

// Sniff needs Linux.
func Sniff(context.Context, netip.Addr, io.Writer) error { return errNotLinux }

// Shape needs Linux.
func Shape(context.Context, netip.Addr, simnet.Faults, io.Writer) error { return errNotLinux }
