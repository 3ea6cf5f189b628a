package harness

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/credence/credence/test/internal/apidoc"
)

// Account is an account as /v1/accounts takes it. The zero Account is nobody.
type Account struct {
	Name     string   `json:"name,omitempty"`
	Password string   `json:"password,omitempty"`
	Roles    []string `json:"roles,omitempty"`
	Tenants  []string `json:"tenants,omitempty"`
	Enabled  *bool    `json:"enabled,omitempty"`
}

// Response is an HTTP response, read to its end.
type Response struct {
	Status int
	Header http.Header
	Body   string
	// Operation is the operationId in /openapi.yaml, if the request was carried out.
	Operation string

	request string
}

// HTTP sends a request with Basic authentication, or with none for the zero Account. A body that is
// a string goes as it is and any other as JSON, both as application/json; nil sends none.
// The headers are pairs of name and value, and an empty value removes the header.
// An exchange that departs from /openapi.yaml fails the test that started the server.
func (s *Server) HTTP(t testing.TB, as Account, method, path string, body any, headers ...string) Response {
	t.Helper()
	response, err := s.TryHTTP(as, method, path, body, headers...)
	if err != nil {
		t.Fatal(err)
	}
	return response
}

// TryHTTP is HTTP for other goroutines than the test's, and for requests that may fail.
func (s *Server) TryHTTP(as Account, method, path string, body any, headers ...string) (Response, error) {
	var content []byte
	switch body := body.(type) {
	case nil:
	case string:
		content = []byte(body)
	default:
		var err error
		if content, err = json.Marshal(body); err != nil {
			return Response{}, err
		}
	}
	request, err := http.NewRequest(method, s.HTTPURL+path, bytes.NewReader(content))
	if err != nil {
		return Response{}, err
	}
	if body != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	if as.Name != "" {
		request.SetBasicAuth(as.Name, as.Password)
	}
	for i := 0; i < len(headers); i += 2 {
		if request.Header.Del(headers[i]); headers[i+1] != "" {
			request.Header.Set(headers[i], headers[i+1])
		}
	}
	response, err := s.client().Do(request)
	if err != nil {
		return Response{}, err
	}
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	result := Response{Status: response.StatusCode, Header: response.Header, Body: string(reply), request: method + " " + path}
	if err == nil {
		result.Operation = s.checkAgainstDocument(apidoc.Exchange{
			Request: request, RequestBody: content, Status: response.StatusCode, Header: response.Header, Body: reply,
		})
	}
	return result, err
}

// Want stops the test unless the response has the status.
func (r Response) Want(t testing.TB, status int) Response {
	t.Helper()
	if r.Status != status {
		t.Fatalf("%s: status %d, want %d; body: %s", r.request, r.Status, status, r.Body)
	}
	return r
}

// Decode returns the JSON text as a T.
func Decode[T any](t testing.TB, text string) T {
	t.Helper()
	var value T
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("decoding %q: %v", text, err)
	}
	return value
}

// WantJSON fails the test unless the two texts are the same JSON value.
func WantJSON(t testing.TB, got, want string) {
	t.Helper()
	if difference := cmp.Diff(Decode[any](t, want), Decode[any](t, got)); difference != "" {
		t.Errorf("JSON differs (-want +got):\n%s", difference)
	}
}

var serial atomic.Int64

// Unique returns a name that no other call returns.
func Unique(prefix string) string { return prefix + "-" + strconv.FormatInt(serial.Add(1), 10) }

// NewTenant creates a tenant with the devices, and returns its id.
func (s *Server) NewTenant(t testing.TB, devices ...string) string {
	t.Helper()
	tenant := Unique("tenant")
	s.HTTP(t, s.Admin, "POST", "/v1/tenants/"+tenant, nil).Want(t, http.StatusCreated)
	for _, device := range devices {
		s.AddDevice(t, tenant, device)
	}
	return tenant
}

// AddDevice registers a device.
func (s *Server) AddDevice(t testing.TB, tenant, device string) {
	t.Helper()
	s.HTTP(t, s.Admin, "POST", "/v1/devices/"+tenant+"/"+url.PathEscape(device), nil).Want(t, http.StatusCreated)
}

// NewAccount creates an account with one role, or with none if role is empty.
func (s *Server) NewAccount(t testing.TB, role string, tenants ...string) Account {
	t.Helper()
	account := Account{Name: Unique("account"), Password: rand.Text(), Tenants: tenants}
	if role != "" {
		account.Roles = []string{role}
	}
	s.HTTP(t, s.Admin, "POST", "/v1/accounts", account).Want(t, http.StatusCreated)
	return account
}
