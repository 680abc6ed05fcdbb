package native

import "github.com/pipit-iot/pipit/internal/transport/udpio"

// Tunnels is told which paths sessions use, so that it can drop the others.
type Tunnels interface {
	Hold(udpio.Path)
	Release(udpio.Path)
}

// holdTunnel lets go of the session's old path, and holds the new one, if any.
func (s *session) holdTunnel(path udpio.Path) {
	if tunnels := s.front.config.Tunnels; tunnels != nil && path != s.tunnel {
		if s.tunnel.Remote.IsValid() {
			tunnels.Release(s.tunnel)
		}
		if path.Remote.IsValid() {
			tunnels.Hold(path)
		}
		s.tunnel = path
	}
}
