package ishare

import (
	"crypto/x509"
	"slices"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/auth/ishare/internal/pki"
)

// startMetrics also warns of a certificate that has run out. That does not stop
// the start, which the other protocols need too.
func (s *Service) startMetrics(satelliteSigners []*x509.Certificate) {
	metrics := promauto.With(s.options.Metrics)
	s.requests = metrics.NewCounterVec(prometheus.CounterOpts{
		Name: "credence_ishare_token_requests_total", Help: "Requests for an iSHARE token.",
	}, []string{"outcome"})
	s.lookups = metrics.NewCounterVec(prometheus.CounterOpts{
		Name: "credence_ishare_satellite_lookups_total", Help: "Questions that went to the satellite.",
	}, []string{"route", "outcome"})
	expiry := metrics.NewGaugeVec(prometheus.GaugeOpts{
		Name: "credence_ishare_certificate_expiry_timestamp_seconds", Help: "When the certificate of a setting expires.",
	}, []string{"setting"})
	newest := slices.MaxFunc(satelliteSigners, func(a, b *x509.Certificate) int { return a.NotAfter.Compare(b.NotAfter) })
	for setting, certificate := range map[string]*x509.Certificate{"ishare.cert_file": s.signer.Certificate, "ishare.satellite.cert_file": newest} {
		expiry.WithLabelValues(setting).Set(float64(certificate.NotAfter.Unix()))
		if err := pki.CheckValidity(certificate, s.options.Now()); err != nil {
			s.options.Log.Warn("an iSHARE certificate is not valid now", "setting", setting, "reason", err)
		}
	}
}

func (s *Service) observeRequest(err error) {
	outcome := "failed"
	switch {
	case err == nil:
		outcome = "issued"
	case auth.Invalid.Is(err), auth.Throttled.Is(err):
		outcome = "refused"
	}
	s.requests.WithLabelValues(outcome).Inc()
}

func (s *Service) observeLookup(route string, err error) {
	outcome := "answered"
	if err != nil {
		outcome = "failed"
		s.options.Log.Error("the iSHARE satellite gave no usable answer", "route", route, "error", err)
	}
	s.lookups.WithLabelValues(route, outcome).Inc()
}
