package native

import "github.com/pipit-iot/pipit/internal/transport/udpio"

// Tunnels is told which paths sessions use, so that it can drop the others.
type Tunnels interface {
	Hold(udpio.Path)
	Release(udpio.Path)
}

// holdTunnel lets go of the session's old path, and holds the new one, if any.
func (s *session) holdTunnel(path udpio.Path) {
	tunnels := s.front.config.Tunnels
	if tunnels == nil || s.tunnel != nil && path == *s.tunnel {
		return
	}
	if s.tunnel != nil {
		tunnels.Release(*s.tunnel)
	}
	if s.tunnel = nil; path.Remote.IsValid() {
		tunnels.Hold(path)
		s.tunnel = new(path)
	}
}
