package main

import (
	"context"

	"github.com/credence/credence/auth/ocpi"
)

func (s *services) addOCPI(context.Context) (err error) {
	c := s.settings.OCPI
	s.ocpi, err = ocpi.New(s.store, ocpi.Options{
		BaseURL: s.publicURL + "/ocpi", Roles: c.Roles, Endpoints: c.Endpoints, Versions: c.Versions, EgressAllow: s.settings.Egress.Allow,
		InvitationLifetime: c.InvitationLifetime, RotationInterval: c.RotationInterval, RetryInterval: c.RetryInterval, Timeout: c.Timeout,
		Metrics: s.metrics, Log: s.log,
	})
	if err == nil {
		s.jobs = append(s.jobs, s.ocpi.Run)
	}
	return err
}
