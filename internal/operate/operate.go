// Package operate is the operator's side of a broker: it sends requests, and puts
// their answers together. It shows nothing, and does not own its client.
package operate

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/pipit-iot/pipit/client"
	"github.com/pipit-iot/pipit/internal/codec/operation"
)

const (
	// maxAnswer is several times what a broker with the default limits can list.
	maxAnswer = 1 << 30
	// linkCheck is how often a wait for an answer looks whether it can still come.
	linkCheck = 200 * time.Millisecond
	// releasedRefusal is what a broker that knows no requests says to one.
	releasedRefusal = "only the broker publishes under $SYS/"
)

// ErrTooOld is for a broker that knows no requests.
var ErrTooOld = errors.New("the broker is too old to take an operator's requests: upgrade pipit-broker")

// Ask sends a request, and waits for its answer for as long as the connection lasts.
// The client must be neither persistent nor subscribed to anything. Without the operator's
// right, the error is client.ErrDenied. An answer's own Error is returned beside it;
// after any other, a part of the answer may still come, so c is of no more use.
func Ask(ctx context.Context, c *client.Client, verb string, request operation.Request) (operation.Answer, error) {
	payload, err := json.Marshal(request)
	if err != nil {
		return operation.Answer{}, err
	}
	// This connects, so that a later change of session can be told.
	if _, err := c.CreateTopic(ctx, operation.Topic(verb)); errors.Is(err, client.ErrDenied) && strings.HasSuffix(err.Error(), releasedRefusal) {
		return operation.Answer{}, ErrTooOld
	} else if err != nil {
		return operation.Answer{}, err
	}
	before := c.Status()
	if err := c.Publish(ctx, operation.Topic(verb), payload); err != nil {
		return operation.Answer{}, err
	}
	encoded, err := receive(ctx, c, before.Reconnects)
	if err != nil {
		return operation.Answer{}, err
	}
	var answer operation.Answer
	if err := json.Unmarshal(encoded, &answer); err != nil {
		return operation.Answer{}, fmt.Errorf("the broker's answer is malformed: %w", err)
	} else if answer.Error != "" {
		return answer, errors.New(answer.Error)
	}
	return answer, nil
}

func receive(ctx context.Context, c *client.Client, reconnects uint64) (encoded []byte, err error) {
	for complete := false; ; {
		status := c.Status() // before Receive, which then hands over all that came until now
		turn, endTurn := context.WithTimeout(ctx, linkCheck)
		err := c.Receive(turn, func(m client.Message) error {
			if len(encoded)+len(m.Payload) > maxAnswer {
				return fmt.Errorf("the answer is longer than %d bytes", maxAnswer)
			}
			if encoded, complete = append(encoded, m.Payload...), len(m.Payload) == 0; complete {
				endTurn()
			}
			return nil
		})
		endTurn()
		switch {
		case complete:
			return encoded, nil
		case ctx.Err() != nil || !errors.Is(err, context.DeadlineExceeded):
			return nil, err
		case !status.Connected || status.Reconnects != reconnects:
			return nil, errors.New("the connection broke before the answer was complete, so the request may or may not have been carried out")
		}
	}
}
