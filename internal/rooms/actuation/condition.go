package actuation

import (
	"errors"
	"fmt"
	"time"
)

// A tripError says that a relay's own protection has cut it out.
type tripError struct{ topic, trip string }

func (e tripError) Error() string {
	return fmt.Sprintf("the relay reports %.40q on %s: check its load", e.trip, e.topic)
}

func isTrip(err error) bool { return errors.As(err, new(tripError)) }

// errCameOn is no fault, as switching the relay off puts it right.
var errCameOn = errors.New("reports that it is on, and should be off: switching it off")

// An unconfirmedError says that a relay was told on, and has not reported it. It may have obeyed all the same.
type unconfirmedError struct{ error }

func (r *relay) isOutOfReach() bool { return len(r.offline) > 0 || r.silent }

// condition is a fault that stands until the relay says otherwise.
func (r *relay) condition() error {
	switch {
	case len(r.offline) > 0:
		return fmt.Errorf("the relay is offline, says %s", r.offline[0])
	case r.silent && r.report.position == unreported && !r.isKnownToAnswer():
		return fmt.Errorf("the device did not report it on %s: is it connected? If it reports only changes, switch it by hand once", r.Feedback)
	case r.silent:
		return fmt.Errorf("the device did not report it on %s: is it connected?", r.Feedback)
	case r.report.trip != "":
		return tripError{r.Feedback, r.report.trip}
	}
	return nil
}

// giveUp says why the switch is not done in time.
func (r *relay) giveUp(limit time.Duration) error {
	if !r.accepted {
		return r.blame(fmt.Errorf("the broker did not take it in %s", limit))
	}
	why := fmt.Errorf("the device did not report it on %s, but the opposite: is it stuck, or is that another channel?", r.Feedback)
	if !r.askedAt.IsZero() || r.report.position == unreported {
		r.silent, r.echoes = r.Feedback != "", 0
		why = r.condition()
	}
	if r.want == on && !r.reached {
		why = unconfirmedError{why}
	}
	return r.blame(why)
}

func (r *relay) blame(err error) error {
	return fmt.Errorf("%s on %s: %w", r.payload(), r.Topic, err)
}
