package endpoint

import (
	"fmt"

	"github.com/pipit-iot/pipit/wire"
)

const offeredFeatures = wire.FeatureExpiry | wire.FeatureProperties | wire.FeatureNoLocal | wire.FeatureGroups | wire.FeatureKicked | wire.FeatureRetainAsPublished

// require fails unless the present broker has granted all that is needed.
func (e *Endpoint) require(needed wire.Features) error {
	if e.session.features.Has(needed) {
		return nil
	}
	return fmt.Errorf("%w: the broker at %s is too old for %v; upgrade it", ErrUnsupported, e.Broker(), needed&^e.session.features)
}

// checkSession reports that the will or a subscription would not mean to the
// present broker what it means to the client.
func (e *Endpoint) checkSession() error {
	hello := &e.config.Hello
	if err := e.require(messageNeeds(len(hello.WillProperties) > 0, hello.WillExpiry != 0)); err != nil {
		return fmt.Errorf("the will: %w", err)
	}
	var flags wire.Flags
	for _, s := range e.requests.filters {
		flags |= s.flags
	}
	if err := e.require(subscriptionNeeds(flags)); err != nil {
		return fmt.Errorf("subscribing again: %w", err)
	}
	return nil
}

func messageNeeds(properties, expiry bool) (needed wire.Features) {
	if properties {
		needed |= wire.FeatureProperties
	}
	if expiry {
		needed |= wire.FeatureExpiry
	}
	return needed
}

func subscriptionNeeds(flags wire.Flags) (needed wire.Features) {
	if flags&wire.FlagNoLocal != 0 {
		needed |= wire.FeatureNoLocal
	}
	if flags&wire.FlagGroup != 0 {
		needed |= wire.FeatureGroups
	}
	if flags&wire.FlagRetainAsPublished != 0 {
		needed |= wire.FeatureRetainAsPublished
	}
	return needed
}
