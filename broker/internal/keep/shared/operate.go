package shared

// Discard ends the session because an operator has asked for it.
func (v *Visit) Discard() {
	v.k.r.Lock()
	defer v.k.r.Unlock()
	v.k.discard(v.cursor)
	v.cursor.Accepted = 0
}
