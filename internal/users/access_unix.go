//go:build unix

package users

import (
	"os"
	"syscall"
)

// inheritAccess keeps the file's owner and group, so that a broker can still
// read it after root has edited it. Everyone else loses access.
func inheritAccess(draft *os.File, path string) error {
	var old syscall.Stat_t
	if err := syscall.Stat(path, &old); err != nil {
		return err
	}
	if err := draft.Chown(int(old.Uid), int(old.Gid)); err != nil {
		return err
	}
	const ownerAndGroup, othersRead = 0o640, 0o004
	if old.Mode&othersRead != 0 {
		return nil // it was made carelessly, so its group means nothing
	}
	return draft.Chmod(os.FileMode(old.Mode) & ownerAndGroup)
}
