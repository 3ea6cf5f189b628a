package main

import (
	"context"

	"github.com/credence/credence/auth/station"
)

func (s *services) addStations(context.Context) error {
	s.station = new(station.Service)
	return nil
}
