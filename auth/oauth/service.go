// Package oauth holds the rules of its protocol.
package oauth

// Service holds the rules.
type Service struct{}
