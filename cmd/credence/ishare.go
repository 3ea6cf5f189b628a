package main

import (
	"context"

	"github.com/credence/credence/auth/ishare"
)

func (s *services) addIShare(context.Context) (err error) {
	c := &s.settings.IShare
	options := ishare.Options{
		PartyID: c.PartyID, CertFile: c.CertFile, KeyFile: c.KeyFile, CAFiles: c.CAFiles, ClockLeeway: c.ClockLeeway,
		Revocation: ishare.Revocation(c.Revocation), RevocationMaxAge: c.RevocationMaxAge,
		SatelliteURL: c.Satellite.URL, SatellitePartyID: c.Satellite.PartyID,
		SatelliteCertFile: c.Satellite.CertFile, SatelliteMaxAge: c.Satellite.MaxAge,
		PublicURL: s.publicURL, EgressAllow: s.settings.Egress.Allow, Metrics: s.metrics, Log: s.log,
	}
	for _, feature := range c.Features {
		options.Features = append(options.Features, ishare.Feature(feature))
	}
	s.ishare, err = ishare.New(s.store, options)
	return err
}
