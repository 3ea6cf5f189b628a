package config

// OAuth holds the settings under the key oauth.
type OAuth struct{}

func (c *OAuth) settings() []setting { return nil }

// check looks at the settings together, once each is valid alone.
func (c *OAuth) check() error { return nil }
