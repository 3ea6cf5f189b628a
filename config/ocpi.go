package config

import (
	"errors"
	"strings"
	"time"
)

// OCPI holds the settings under the key ocpi.
type OCPI struct {
	// Roles and Endpoints are JSON, or empty. Like Versions, they are for the protocol's rules to judge.
	Roles, Endpoints   string
	Versions           []string
	InvitationLifetime time.Duration
	// RotationInterval is zero for no rotation on a schedule.
	RotationInterval time.Duration
	RetryInterval    time.Duration
	Timeout          time.Duration
}

func (c *OCPI) settings() []setting {
	words := func(text string) ([]string, error) { return strings.Fields(strings.ReplaceAll(text, ",", " ")), nil }
	return []setting{
		{"ocpi.roles", "", kindJSON, optional(&c.Roles, parseRequired)},
		{"ocpi.endpoints", "", kindJSON, optional(&c.Endpoints, parseRequired)},
		{"ocpi.versions", "", kindList, optional(&c.Versions, words)},
		{"ocpi.invitation_lifetime", "7d", kindScalar, into(&c.InvitationLifetime, duration("1s", "365d"))},
		{"ocpi.rotation_interval", "30d", kindScalar, into(&c.RotationInterval, duration("0", "3650d"))},
		{"ocpi.retry_interval", "15s", kindScalar, into(&c.RetryInterval, duration("100ms", "1h"))},
		{"ocpi.timeout", "10s", kindScalar, into(&c.Timeout, duration("100ms", "30s"))},
	}
}

// check looks at the settings together, once each is valid alone.
func (c *OCPI) check() error {
	if c.RotationInterval > 0 && c.RotationInterval < 2*time.Second {
		return errors.New("ocpi.rotation_interval: must be at least 2s, or 0 for no schedule")
	}
	return nil
}
