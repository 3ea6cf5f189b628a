package ocpi

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// The values of the labels operation and direction.
const (
	registering   = "register"
	rotating      = "rotate"
	checking      = "check"
	unregistering = "unregister"

	sent     = "sent"
	received = "received"
)

type metrics struct {
	handshakes *prometheus.CounterVec
	partners   *prometheus.GaugeVec
}

func newMetrics(registry prometheus.Registerer) metrics {
	m := metrics{
		handshakes: promauto.With(registry).NewCounterVec(prometheus.CounterOpts{
			Name: "credence_ocpi_handshakes_total", Help: "Attempts at an OCPI handshake on this replica.",
		}, []string{"operation", "direction", "outcome"}),
		partners: promauto.With(registry).NewGaugeVec(prometheus.GaugeOpts{
			Name: "credence_ocpi_partners", Help: "OCPI partners in the store.",
		}, []string{"state"}),
	}
	// An alert on an increase misses the first failure of a series that did not exist.
	for _, operation := range []string{registering, rotating, checking, unregistering} {
		m.handshakes.WithLabelValues(operation, sent, "failed")
	}
	return m
}

func (m metrics) count(operation, direction string, succeeded bool) {
	outcome := "failed"
	if succeeded {
		outcome = "ok"
	}
	m.handshakes.WithLabelValues(operation, direction, outcome).Inc()
}
