//go:build !linux

package main

import (
	"errors"
	"os"
	"runtime"
	"syscall"
)

var errNotLinux = errors.New("this needs Linux's network namespaces: elsewhere, use pipit bench")

func newNamespace() (*syscall.SysProcAttr, error) { return nil, errNotLinux }
func diesWithParent() *syscall.SysProcAttr        { return nil }
func shareFileLimit() error                       { return errNotLinux }
func openTUN(string) (*os.File, error)            { return nil, errNotLinux }
func setCongestionControl(uintptr, string) error  { return errNotLinux }
func processorName() string                       { return runtime.GOARCH }
