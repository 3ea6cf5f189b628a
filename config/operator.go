package config

// Operator holds the settings under the key operator.
type Operator struct{}

func (c *Operator) settings() []setting { return nil }

// check looks at the settings together, once each is valid alone.
func (c *Operator) check() error { return nil }
