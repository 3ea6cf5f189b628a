package main

import (
	"context"

	"github.com/credence/credence/auth/oauth"
)

func (s *services) addOAuth(context.Context) error {
	o := s.settings.OAuth
	s.oauth = oauth.New(s.store, s.accounts, oauth.Options{
		Issuer: s.publicURL, CodeLifetime: o.CodeLifetime, AccessLifetime: o.AccessTokenLifetime, SessionLifetime: o.SessionLifetime,
		RefreshLifetime: o.RefreshTokenLifetime, LongTermLifetime: o.LongTermTokenLifetime, RefreshGrace: o.RefreshGrace,
		KeyLifetime: o.SigningKeyLifetime, Log: s.log, Metrics: s.metrics,
	})
	return nil
}
