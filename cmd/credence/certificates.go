package main

import (
	"crypto/tls"
	"crypto/x509"
	"log/slog"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/credence/credence/config"
)

// reloadInterval is the least time between two readings of a listener's files.
const reloadInterval = time.Second

// reloadingTLS returns a listener's TLS, or nil for a plain one. Handshakes use the files as they
// now are, or as they last were whole.
func reloadingTLS(settings config.Listener, log *slog.Logger) (*tls.Config, error) {
	first, err := settings.TLSConfig()
	if first == nil {
		return nil, err
	}
	files := &tlsFiles{settings: settings, log: log, read: time.Now()}
	files.loaded.Store(first)
	if first.ClientCAs != nil {
		return &tls.Config{
			MinVersion:         tls.VersionTLS12,
			GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return files.current(), nil },
		}, nil
	}
	// Replacing only the certificate keeps the protocols that net/http adds to the configuration.
	return &tls.Config{
		MinVersion:     tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return &files.current().Certificates[0], nil },
	}, nil
}

// reportExpiry adds a metric for the end of the certificate that a result of reloadingTLS would now present.
func reportExpiry(metrics prometheus.Registerer, secure *tls.Config, setting string) {
	if secure == nil {
		return
	}
	promauto.With(metrics).NewGaugeFunc(prometheus.GaugeOpts{
		Name: "credence_tls_certificate_expiry_timestamp_seconds", Help: "When the certificate of a setting expires.",
		ConstLabels: prometheus.Labels{"setting": setting},
	}, func() float64 {
		// None of these fails: the files have been loaded and parsed before.
		var presented *tls.Certificate
		if secure.GetCertificate != nil {
			presented, _ = secure.GetCertificate(nil)
		} else {
			current, _ := secure.GetConfigForClient(nil)
			presented = &current.Certificates[0]
		}
		leaf, _ := x509.ParseCertificate(presented.Certificate[0])
		return float64(leaf.NotAfter.Unix())
	})
}

type tlsFiles struct {
	settings config.Listener
	log      *slog.Logger
	loaded   atomic.Pointer[tls.Config]

	reading sync.Mutex // guards the fields below
	read    time.Time
	fault   string
}

func (f *tlsFiles) current() *tls.Config {
	if f.reading.TryLock() { // a slow disk holds up one handshake only
		if time.Since(f.read) >= reloadInterval {
			f.reload()
			f.read = time.Now()
		}
		f.reading.Unlock()
	}
	return f.loaded.Load()
}

func (f *tlsFiles) reload() {
	next, err := f.settings.TLSConfig()
	if err != nil {
		if err.Error() != f.fault {
			f.log.Warn("the TLS files cannot be used, so the earlier ones stay in use", "error", err)
		}
		f.fault = err.Error()
		return
	}
	f.fault = ""
	if old := f.loaded.Load(); !reflect.DeepEqual(old.Certificates[0].Certificate, next.Certificates[0].Certificate) || !old.ClientCAs.Equal(next.ClientCAs) {
		f.loaded.Store(next)
		f.log.Info("loaded the changed TLS files")
	}
}
