package native

import (
	"context"
	"fmt"
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

// listedTopics bounds the answers to all sessions' LISTs that are under way.
const listedTopics = 1 << 20

type listRequest struct {
	session *session
	filter  string
}

// list has a LIST answered beside the loop, since it looks at every topic. One
// runs at a time, and the session's later requests wait for its answer.
func (s *session) list(filter string) error {
	f := s.front
	if f.lists.Len() >= f.limits.Sessions {
		return route.Refuse(route.Limit, "the broker is at its limit of %d LISTs that wait", f.limits.Sessions)
	}
	s.listing = true
	if f.lists.Push(listRequest{s, filter}); f.lists.Len() == 1 {
		f.startList()
	}
	return nil
}

func (f *Front) startList() {
	request, full := *f.lists.At(0), f.listed >= listedTopics
	var topics []*route.Topic
	var err error
	f.queue.Go(func(context.Context) {
		if full {
			err = route.Refuse(route.Limit, "the broker is at its limit of %d topics being listed", listedTopics)
		} else {
			topics, err = request.session.conn.List(request.filter)
		}
	}, func(time.Time) {
		if s := request.session; s.link != nil {
			s.listing = false
			f.listed += len(topics)
			s.queueReply(reply{listed: topics}, fmt.Sprintf("%d listed", len(topics)), err)
			s.Wake()
		}
		if f.lists.Pop(); f.lists.Len() > 0 {
			f.startList()
		}
		f.lists.Shrink()
	})
}
