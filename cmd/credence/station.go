package main

import (
	"context"

	"github.com/credence/credence/auth/station"
)

func (s *services) addStations(context.Context) error {
	o := s.settings.Operator
	s.station = station.New(s.store, station.Options{
		Issuer: station.Issuer{
			URL: o.Issuer, Audience: o.Audience, RolesClaim: o.RolesClaim, Role: o.Role, GroupsClaim: o.GroupsClaim, Realm: o.Realm, Roots: o.Roots,
		},
		OAuth: s.oauth, Metrics: s.metrics, Log: s.log,
	})
	return nil
}
