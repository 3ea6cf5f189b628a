// Package ishare holds the rules of its protocol.
package ishare

// Service holds the rules.
type Service struct{}
