package store

// ShrinkWAL makes the write-ahead file that s has yet to create fill sooner.
func ShrinkWAL(s Store, blocks int) Store {
	s.(*disk).walSize = blocks * blockSize
	return s
}
