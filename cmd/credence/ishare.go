package main

import (
	"context"

	"github.com/credence/credence/auth/ishare"
)

func (s *services) addIShare(context.Context) error {
	s.ishare = new(ishare.Service)
	return nil
}
