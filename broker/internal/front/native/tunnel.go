package native

import "github.com/pipit-iot/pipit/internal/transport/udpio"

// Tunnels is told which paths sessions use, so that it can drop the others.
type Tunnels interface {
	Hold(udpio.Path)
	Release(udpio.Path)
	// Certificates returns those that the path's client has shown.
	Certificates(udpio.Path) [][]byte
}

// certificates returns nil for a client that must log in by its HELLO.
func (f *Front) certificates(path udpio.Path) [][]byte {
	if f.config.Certify == nil {
		return nil
	}
	return f.config.Tunnels.Certificates(path)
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
