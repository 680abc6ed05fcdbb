//go:build !linux && !darwin

package stream

import (
	"errors"
	"net"
)

// direct access to a socket does not exist here, so newDirect never returns one.
type direct struct{}

func newDirect(net.Conn) *direct { return nil }

func (*direct) read([]byte) (buffer, error)  { return buffer{}, errors.ErrUnsupported }
func (*direct) drained() bool                { return false }
func (*direct) readable() bool               { return false }
func (*direct) tryWrite([]byte) (int, error) { return 0, errors.ErrUnsupported }
