package config

// IShare holds the settings under the key ishare.
type IShare struct{}

func (c *IShare) settings() []setting { return nil }

// check looks at the settings together, once each is valid alone.
func (c *IShare) check() error { return nil }
