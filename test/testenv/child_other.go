//go:build !linux

package testenv

import "os/exec"

// EndWithTests does nothing: only Linux can tie a child's life to its parent's.
func EndWithTests(*exec.Cmd) {}
