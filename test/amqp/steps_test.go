package amqp_test

import (
	"cmp"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/credence/credence/test/internal/harness"
)

// rejected stands in for the status of a request that must be REJECTED.
const rejected = -1

// step is a request and what must come of it. "{tenant}" in ReplyTo stands for the tenant's id.
type step struct {
	request
	status       int
	device       *string // the reply's device_id, if the specification settles it
	body         string  // of a 200
	mention      string  // a pattern that an error's description matches
	cacheControl string
}

func flat(subject, body string, status int) step {
	return step{status: status, request: request{
		Subject: subject, Action: subject, MessageID: "string:" + harness.Unique("message"),
		ReplyTo: "credentials/{tenant}/replies", Section: inString, Body: body,
	}}
}

// hono is a request as today's Hono sends it: a Data section, and no action.
func hono(subject, body string, status int) step {
	return flat(subject, body, status).in(inData).but(func(r *request) { r.Action = "" })
}

func (s step) in(section string) step         { s.Section = section; return s }
func (s step) of(device string) step          { s.device = &device; return s }
func (s step) gives(body string) step         { s.body = body; return s }
func (s step) naming(pattern string) step     { s.mention = pattern; return s }
func (s step) cached(directive string) step   { s.cacheControl = directive; return s }
func (s step) but(change func(*request)) step { change(&s.request); return s }

// play runs the steps in a new tenant that has the devices 4711 and 4712.
func play(t *testing.T, server *harness.Server, talk func(*testing.T, conversation) []outcome, c conversation, steps []step) {
	t.Helper()
	tenant := server.NewTenant(t, "4711", "4712")
	c.URL, c.User, c.Password = server.AMQPURL, server.Admin.Name, server.Admin.Password
	c.Target, c.Source = "credentials/"+tenant, "credentials/"+tenant+"/replies"
	for _, s := range steps {
		s.ReplyTo = strings.ReplaceAll(s.ReplyTo, "{tenant}", tenant)
		c.Requests = append(c.Requests, s.request)
	}
	outcomes := talk(t, c)
	if len(outcomes) != len(steps) {
		t.Fatalf("%d outcomes for %d requests", len(outcomes), len(steps))
	}
	for i, s := range steps {
		if fault := s.judge(t, tenant, outcomes[i]); fault != "" {
			t.Errorf("step %d: %s\nrequest: %+.300v\nwant status %d\noutcome: %+.300v", i+1, fault, s.request, s.status, outcomes[i])
		}
	}
}

// judge returns what is wrong with the outcome, or "".
func (s step) judge(t *testing.T, tenant string, got outcome) string {
	section := inData
	if s.Section == inString {
		section = inString
	}
	device, hasDevice := got.Properties["device_id"]
	switch {
	case got.Rejected != (s.status == rejected):
		return "wrong delivery state"
	case got.Rejected && (got.Condition == "" || !regexp.MustCompile(s.mention).MatchString(got.Reason)):
		return "the rejection lacks a condition, or a reason that names " + s.mention
	case got.Rejected:
		return ""
	case got.Status != s.status:
		return "wrong status, or not an AMQP int"
	case got.CorrelationID != cmp.Or(s.CorrelationID, s.MessageID):
		return "wrong correlation-id"
	case got.Properties["tenant_id"] != tenant:
		return "wrong tenant_id"
	case !hasDevice || (s.device != nil && device != *s.device):
		return "wrong device_id"
	case s.status == 201 || s.status == 204:
		if got.Section != inNone {
			return "the body is not empty"
		}
		return ""
	case got.Section != section && s.Section != inNone && s.Section != inNumber:
		return "the body is not in the request's kind of section"
	case s.status != 200:
		description := harness.Decode[struct{ Error string }](t, got.Body).Error
		if !regexp.MustCompile(cmp.Or(s.mention, ".")).MatchString(description) {
			return "the description does not name " + s.mention
		}
		return ""
	case section == inData && (got.ContentType != "application/json" || got.Properties["cache_control"] == ""):
		return "Hono's client needs application/json and cache_control"
	case s.cacheControl != "" && strings.ReplaceAll(got.Properties["cache_control"], " ", "") != s.cacheControl:
		return "cache_control is not " + s.cacheControl
	case s.body != "" && !sameCredential(t, got.Body, s.body, section == inData):
		return "the body is not " + s.body
	}
	return ""
}

// sameCredential allows for what a server may add: "enabled": true, and ids of secrets.
func sameCredential(t *testing.T, gotText, wantText string, hasSecrets bool) bool {
	got, want := harness.Decode[map[string]any](t, gotText), harness.Decode[map[string]any](t, wantText)
	if _, wanted := want["enabled"]; !wanted && got["enabled"] == true {
		delete(got, "enabled")
	}
	if secrets, ok := got["secrets"].([]any); ok && hasSecrets {
		for _, item := range secrets {
			secret, _ := item.(map[string]any)
			delete(secret, "id")
			if secret["enabled"] == true {
				delete(secret, "enabled")
			}
		}
	}
	return reflect.DeepEqual(got, want)
}
