//go:build !unix

package users

import "os"

// inheritAccess has nothing to do where a file gets its folder's access list.
func inheritAccess(*os.File, string) error { return nil }
