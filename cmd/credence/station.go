package main

import (
	"context"

	"github.com/credence/credence/auth/device"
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

// stationKeys returns nil unless adapters may look stations up.
func (s *services) stationKeys() device.KeySource {
	if s.settings.Operator.Tenant == "" {
		return nil
	}
	return station.AdapterKeys{}
}
