//go:build !unix

package testenv

import "os"

// No signal freezes a process here, so Pause and Resume fail their test.
var pauseSignal, resumeSignal os.Signal
