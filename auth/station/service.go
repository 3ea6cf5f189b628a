// Package station holds the rules of its protocol.
package station

// Service holds the rules.
type Service struct{}
