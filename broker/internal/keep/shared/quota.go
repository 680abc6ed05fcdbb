package shared

import (
	"time"

	"github.com/pipit-iot/pipit/broker/internal/route"
)

// A user's retained messages come through any broker, so one that must hold a user to
// a limit follows the size of them all. Until it needs to, it is spared that.

// checkLedger holds such a user's message back until the sizes are known.
func (k *Keeper) checkLedger(s *route.Session, p *route.Publication) error {
	if p.Retain && !k.ledgerKnown && s.Quota().Retained > 0 {
		k.ledgerDue.Raise()
		return route.ErrBusy
	}
	return nil
}

// LedgerDue holds a signal once the driver must begin to call ChargeRetained.
func (k *Keeper) LedgerDue() <-chan struct{} { return k.ledgerDue }

// ChargeRetained takes a change to a retained message, which needs no payload. size is 0 if it was cleared.
func (k *Keeper) ChargeRetained(now time.Time, m *Message, size int) {
	k.lock(now)
	defer k.r.Unlock()
	k.r.ChargeRetained(m.Topic, m.User, size, shift(m.stored().Expires, -k.skew))
}

// LedgerKnown says that ChargeRetained has had all that there are.
func (k *Keeper) LedgerKnown() {
	k.r.Lock()
	defer k.r.Unlock()
	k.ledgerKnown = true
	k.r.Unblock()
}
