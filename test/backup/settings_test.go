package backup_test

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/Azure/go-amqp"

	"github.com/credence/credence/test/internal/harness"
)

func TestConfigCheck(t *testing.T) {
	t.Parallel()
	place, authority := harness.Embedded(t), harness.NewAuthority(t)
	harness.WantText(t, local(t, place, []string{"master_key="}, "config", "check").Want(t, 0).Stdout, "the first start generates")
	local(t, place, []string{"store.url=rediss+sentinel://127.0.0.1:1/main", "store.tls.ca_file=" + authority.CertFile}, "config", "check").Want(t, 0)
	for want, settings := range map[string][]string{
		"CREDENCE_STORE_ULR":      {"store.ulr=redis://127.0.0.1"},
		"/primary-name":           {"store.url=redis+sentinel://:hunter2@127.0.0.1"},
		"must start with rediss":  {"store.url=redis://:hunter2@127.0.0.1", "store.tls.ca_file=" + authority.CertFile},
		"store.tls.key_file":      {"store.url=rediss://127.0.0.1", "store.tls.cert_file=" + authority.CertFile},
		"but no URL":              {"store.wait_replicas=1"},
		"are the same":            {"previous_master_key=" + harness.MasterKey},
		"the key that replaces":   {"master_key=", "previous_master_key=" + newKey},
		"http.tls: TLS needs bot": {"http.tls.cert_file=" + authority.CertFile},
		"ocpi.versions":           {"ocpi.versions=1.0"},
		"missing.pem": {
			"ishare.party_id=EU.EORI.NL000000001", "ishare.cert_file=missing.pem", "ishare.key_file=missing.pem", "ishare.satellite.url=https://127.0.0.1:1",
			"ishare.satellite.party_id=EU.EORI.NL000000000", "ishare.satellite.cert_file=" + authority.CertFile,
		},
	} {
		stderr := local(t, place, settings, "config", "check").Want(t, 1).Stderr
		if harness.WantText(t, stderr, want); strings.Contains(stderr, "hunter2") {
			t.Errorf("the password is in %s", stderr)
		}
	}
	if _, err := os.Stat(place.DataDir); err == nil {
		t.Error("the check has created data_dir")
	}
}

func TestCertificatesAreReloaded(t *testing.T) {
	t.Parallel()
	old, renewed := harness.NewAuthority(t), harness.NewAuthority(t)
	served, next := old.Issue(t, "old"), renewed.Issue(t, "renewed")
	replace := func(path, from string) {
		content, err := os.ReadFile(from)
		harness.Check(t, err)
		harness.Check(t, os.WriteFile(path, content, 0o600))
	}
	// Redis speaks TLS too, and its certificate names its address.
	ofRedis := old.Issue(t, "redis")
	place := harness.Redis(t, "--tls-cert-file", ofRedis.CertFile, "--tls-key-file", ofRedis.KeyFile, "--tls-auth-clients", "no")
	clientCA := filepath.Join(t.TempDir(), "clients.pem")
	replace(clientCA, old.CertFile)
	server := harness.Start(t, place, slices.Concat(served.Settings("http"), served.Settings("amqp"), []string{
		"amqp.tls.client_ca_file=" + clientCA, "store.url=" + place.Redis.SwitchToTLS(), "store.tls.ca_file=" + old.CertFile,
	})...)
	server.TLS = old.ClientConfig(nil)
	open := harness.OpenLinks(t, server.Connect(t, server.Admin), "tenant")

	// serves reports whether both listeners have a certificate of the authority, and AMQP takes its clients.
	serves := func(authority harness.Certificate) bool {
		transport := &http.Transport{TLSClientConfig: authority.ClientConfig(nil), ForceAttemptHTTP2: true}
		defer transport.CloseIdleConnections()
		reply, err := (&http.Client{Transport: transport}).Get(server.HTTPURL + "/healthz")
		if err != nil {
			return false
		}
		if harness.Check(t, reply.Body.Close()); reply.ProtoMajor != 2 {
			t.Errorf("the reply came by %s", reply.Proto)
		}
		config := authority.ClientConfig(new(authority.Issue(t, "admin")))
		connection, err := amqp.Dial(harness.Context(t), server.AMQPURL, &amqp.ConnOptions{TLSConfig: config, SASLType: amqp.SASLTypeExternal("")})
		return err == nil && connection.Close() == nil
	}
	replace(served.CertFile, next.CertFile)
	harness.Eventually(t, "the half-replaced pair is noticed", func() bool {
		if !serves(old) {
			t.Fatal("a certificate without its key has ended the service")
		}
		return strings.Count(server.Stderr(), "the earlier ones stay in use") == 2
	})
	replace(served.KeyFile, next.KeyFile)
	replace(clientCA, renewed.CertFile)
	harness.Eventually(t, "the new files are in use", func() bool { return serves(renewed) })
	open.Call(t, "get", []byte(`{"tenant-id":"DEFAULT_TENANT"}`)).Want(t, 200)
	// A backup is streamed over HTTP/2 as well.
	transport := &http.Transport{TLSClientConfig: renewed.ClientConfig(nil), ForceAttemptHTTP2: true}
	defer transport.CloseIdleConnections()
	request, _ := http.NewRequest("POST", server.HTTPURL+"/v1/backup", nil)
	request.SetBasicAuth(server.Admin.Name, server.Admin.Password)
	reply, err := transport.RoundTrip(request)
	harness.Check(t, err)
	defer reply.Body.Close()
	if _, err := io.Copy(io.Discard, reply.Body); err != nil || reply.Trailer.Get("Credence-Damaged-Records") != "0" {
		t.Errorf("the backup ended with %v and the trailers %v", err, reply.Trailer)
	}
}
