package udp

import "github.com/pipit-iot/pipit/internal/udpio"

// Tunnels is told which paths sessions use, so that it can drop the others. It
// ignores a path that it does not know.
type Tunnels interface {
	Hold(udpio.Path)
	Release(udpio.Path)
}

// holdTunnel lets go of the session's old path, and holds the new one.
func (s *session) holdTunnel(path udpio.Path) {
	if tunnels := s.front.config.Tunnels; tunnels != nil && path != s.tunnel {
		tunnels.Release(s.tunnel)
		tunnels.Hold(path)
		s.tunnel = path
	}
}
