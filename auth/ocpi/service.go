// Package ocpi holds the rules of its protocol.
package ocpi

// Service holds the rules.
type Service struct{}
