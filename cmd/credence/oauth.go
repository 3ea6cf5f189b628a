package main

import (
	"context"

	"github.com/credence/credence/auth/oauth"
)

func (s *services) addOAuth(context.Context) error {
	s.oauth = new(oauth.Service)
	return nil
}
