package dashboard

import (
	"slices"
	"time"

	"github.com/pipit-iot/pipit/dashboard/internal/traffic"
	"github.com/pipit-iot/pipit/dashboard/internal/view"
	"github.com/pipit-iot/pipit/internal/role"
	"github.com/pipit-iot/pipit/internal/rooms/control"
	"github.com/pipit-iot/pipit/internal/rooms/thermostat"
)

// The methods here are the view's whole access to a session.
var _ view.Source = (*session)(nil)

func (s *session) Rooms() []control.Room {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.controller.Rooms()
}

func (s *session) Topics() []traffic.Topic {
	s.observer.mu.Lock()
	defer s.observer.mu.Unlock()
	return s.observer.traffic.Topics()
}

func (s *session) Events() []control.Event {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.events)
}

func (s *session) Link() view.Link {
	status, o := s.client.Status(), s.observer
	link := view.Link{
		Connected: status.Connected, Broker: status.Broker, Name: status.Name,
		RTT: status.RTT, Silence: status.Silence,
		Resends: status.Resends, Reconnects: status.Reconnects, Lost: status.Lost, Queued: status.Queued,
		Missed: o.client.Status().Lost,
	}
	o.mu.Lock()
	link.Messages, link.Bytes, link.ForgottenTopics = o.traffic.Messages, o.traffic.Bytes, o.traffic.Forgotten
	o.mu.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.problem != nil {
		link.Problem = s.problem.Error()
	}
	return link
}

func (s *session) FollowClients(on bool) { s.lister.show(on) }

func (s *session) Clients() view.Clients {
	s.lister.mu.Lock()
	defer s.lister.mu.Unlock()
	return s.lister.clients
}

func (s *session) Request(room string, setpoint thermostat.Setpoint) {
	s.mu.Lock()
	s.queue(s.controller.Request(time.Now(), room, setpoint))
	s.mu.Unlock()
	role.Signal(s.wake)
}
