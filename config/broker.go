package config

// Broker holds the settings under the key broker.
type Broker struct{}

func (c *Broker) settings() []setting { return nil }

// check looks at the settings together, once each is valid alone.
func (c *Broker) check() error { return nil }
