package main

import (
	"context"

	"github.com/credence/credence/auth/ocpi"
)

func (s *services) addOCPI(context.Context) error {
	s.ocpi = new(ocpi.Service)
	return nil
}
