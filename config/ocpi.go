package config

// OCPI holds the settings under the key ocpi.
type OCPI struct{}

func (c *OCPI) settings() []setting { return nil }

// check looks at the settings together, once each is valid alone.
func (c *OCPI) check() error { return nil }
