package amqp_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/credence/credence/test/internal/harness"
)

// The specification's examples.
const (
	billie = `{
  "device-id": "4711",
  "type": "hashed-password",
  "auth-id": "billie",
  "pwd-hash": "AQIDBAUGBwg=",
  "salt": "Mq7wFw==",
  "hash-function": "sha512"
}`
	billieQuery  = `{"type": "hashed-password", "auth-id": "billie"}`
	littleSensor = `{"device-id": "4711", "type": "psk", "auth-id": "little-sensor", "key": "AQIDBAUGBwg="}`
)

const (
	bareBillie = `{"device-id":"4711","type":"hashed-password","auth-id":"billie"}`
	barePSK    = `{"device-id":"4711","type":"psk","auth-id":"a"}`
	past       = `"2001-01-01T00:00:00Z"`
	future     = `"2999-01-01T00:00:00Z"`
)

var (
	pskA, getA = psk("4711", "a"), pskQuery("a")
	plainHash  = with(bareBillie, `"pwd-hash":"CQoLDA=="`)
)

var scenarios = map[string][]step{
	"examples": {
		flat("get", billieQuery, 404).of(""),
		flat("add", billie, 201).of("4711"),
		flat("add", littleSensor, 201).of("4711"),
		flat("get", billieQuery, 200).of("4711").gives(billie),
		flat("get", pskQuery("little-sensor"), 200).of("4711").gives(littleSensor),
		flat("update", billie, 204).of("4711"),
		flat("remove", bareBillie, 204).of("4711"),
		flat("get", billieQuery, 404).of(""),
	},
	"add": {
		flat("add", psk("unregistered", "a"), 412).of("unregistered"),
		flat("get", getA, 404),
		flat("add", pskA, 201),
		flat("add", pskA, 409).of("4711"),
		flat("add", psk("4712", "a"), 409).of("4712"),
		flat("add", psk("4712", "A"), 201),
		flat("add", `{"device-id":"4712","type":"RawPublicKey","auth-id":"a"}`, 201),
		flat("get", getA, 200).of("4711").gives(pskA),
		flat("get", `{"type":"RawPublicKey","auth-id":"a"}`, 200).of("4712"),
		flat("get", `{"type":"rawpublickey","auth-id":"a"}`, 404),
	},
	"update": {
		flat("update", billie, 404).of("4711"),
		flat("add", with(billie, `"note":"old","enabled":false`), 201),
		flat("add", pskA, 201),
		flat("update", plainHash, 204),
		flat("get", billieQuery, 200).gives(plainHash),
		flat("update", psk("4712", "a"), 404),
		flat("update", psk("unregistered", "a"), 404),
		flat("get", getA, 200).of("4711").gives(pskA),
	},
	"remove": {
		flat("add", billie, 201), flat("add", pskA, 201), flat("add", psk("4711", "b"), 201),
		flat("add", psk("4711", "c"), 201), flat("add", psk("4712", "d"), 201),
		flat("remove", `{"device-id":"4712","type":"psk","auth-id":"a"}`, 404).of("4712"),
		flat("remove", `{"device-id":"unregistered","type":"*"}`, 404),
		flat("remove", barePSK, 204), flat("remove", barePSK, 404),
		flat("get", getA, 404), flat("get", pskQuery("b"), 200),
		flat("remove", `{"device-id":"4711","type":"psk"}`, 204),
		flat("remove", `{"device-id":"4711","type":"psk"}`, 404),
		flat("get", pskQuery("b"), 404), flat("get", pskQuery("c"), 404), flat("get", billieQuery, 200),
		flat("add", pskA, 201),
		flat("remove", `{"device-id":"4711","type":"*","auth-id":"ignored"}`, 204),
		flat("remove", `{"device-id":"4711","type":"*"}`, 404),
		flat("get", billieQuery, 404), flat("get", getA, 404), flat("get", pskQuery("d"), 200),
		flat("add", psk("4712", "a"), 201),
	},
	"members come back as registered": keptAsRegistered(
		with(pskA, `"text":"Zoë \"\\ \u0000 😀","number":-1.5e3,"flag":false`),
		with(pskA, `"enabled":false`),
		with(pskA, `"not-after":`+past),
		with(pskA, `"not-before":`+future),
	),
	"ids are only text": {
		flat("add", `{"device-id":"4711","type":"a:b","auth-id":"c"}`, 201),
		flat("add", `{"device-id":"4712","type":"a","auth-id":"b:c"}`, 201),
		flat("add", `{"device-id":"4711","type":"a\u0000b","auth-id":"{c}/*"}`, 201),
		flat("get", `{"type":"a","auth-id":"b\u0000{c}/*"}`, 404),
		flat("get", `{"type":"a:b","auth-id":"*"}`, 404),
		flat("get", `{"type":"a\u003ab","auth-id":"c"}`, 200).of("4711"),
		flat("add", with(`{"device-id":"4711","type":"hashed-password","auth-id":"zoë@example.org"}`, `"pwd-hash":"CQoLDA=="`), 201),
	},
	"dates": dates(map[string]string{
		"2031-12-24T19:00:00+01:00": "2031-12-24T18:00:00Z",
		"2031-12-24T19:00:00+0100":  "2031-12-24T18:00:00Z",
		"2031-12-24T19:00-02":       "2031-12-24T21:00:00Z",
		"2031-12-24T19:00:00":       "2031-12-24T19:00:00Z",
		"20311224T190000Z":          "2031-12-24T19:00:00Z",
		"2031-W52-3T19:00:00Z":      "2031-12-24T19:00:00Z",
		"2031-358T19:00:00Z":        "2031-12-24T19:00:00Z",
	}),
	"flat in, secrets out": {
		flat("add", billie, 201),
		hono("get", with(billieQuery, `"client-id":"mqtt-1"`), 200).of("4711").cached("max-age=180").gives(with(bareBillie,
			`"enabled":true,"secrets":[{"pwd-hash":"AQIDBAUGBwg=","salt":"Mq7wFw==","hash-function":"sha-512"}]`)),
		hono("update", plainHash, 204),
		hono("get", billieQuery, 200).in(inBinary).gives(with(bareBillie, `"secrets":[{"pwd-hash":"CQoLDA==","hash-function":"sha-256"}]`)),
		flat("add", with(pskA, `"not-before":null,"not-after":null`), 201),
		hono("get", getA, 200).cached("no-cache").gives(with(barePSK, `"secrets":[{"key":"AQIDBAUGBwg="}]`)),
		flat("update", with(pskA, `"enabled":false`), 204), hono("get", getA, 404),
		flat("update", with(pskA, `"not-after":`+past), 204), hono("get", getA, 404),
		flat("update", with(pskA, `"not-before":`+future), 204), hono("get", getA, 404),
		hono("remove", barePSK, 204), flat("get", getA, 404),
	},
	"secrets in, either out": {
		hono("add", with(barePSK, `"secrets":[{"key":"AQ==","not-after":`+past+`},{"key":"Ag==","enabled":false},`+
			`{"key":"Aw=="},{"key":"BA==","not-before":`+future+`},{"key":"BQ==","not-before":`+past+`}]`), 201),
		hono("get", getA, 200).gives(with(barePSK, `"secrets":[{"key":"Aw=="},{"key":"BQ==","not-before":`+past+`}]`)),
		flat("get", getA, 200).gives(with(barePSK, `"key":"Aw=="`)),
		flat("update", with(barePSK, `"secrets":[{"key":"Bg=="}]`), 204),
		flat("get", getA, 200).gives(with(barePSK, `"key":"Bg=="`)),
		hono("add", pskA, 409).in(inBinary),
	},
	"operation": {
		flat("add", pskA, 201).but(func(r *request) { r.Subject = "" }),
		flat("get", getA, 200).but(func(r *request) { r.Action = "" }),
		flat("remove", barePSK, 400).but(func(r *request) { r.Action = "get" }).naming("action"),
		flat("get", barePSK, 400).but(func(r *request) { r.Action = "remove" }).naming("subject"),
		flat("delete", barePSK, 400),
		flat("", getA, rejected).naming("subject"),
		flat("get", getA, 200),
	},
	"correlation": correlations("string:é", "string:"+strings.Repeat("long", 70), "ulong:0", "ulong:200", "ulong:9223372036854775807",
		"uuid:00112233445566778899aabbccddeeff", "binary:00ff10"),
	"unanswerable": {
		flat("add", pskA, rejected).but(func(r *request) { r.MessageID = "" }).naming("message-id"),
		flat("add", pskA, rejected).but(func(r *request) { r.ReplyTo = "" }).naming("reply-to"),
		flat("add", pskA, rejected).but(func(r *request) { r.ReplyTo += "-not-attached" }).naming("reply-to"),
		flat("add", pskA, rejected).but(func(r *request) { r.ReplyTo = "credentials/{tenant}" }).naming("reply-to"),
		flat("get", getA, 404),
	},
	"bad payloads": append(badCredentials(map[string]string{
		`{"type":"psk","auth-id":"a","key":"AQ=="}`:                  "device-id",
		`{"device-id":4711,"type":"psk","auth-id":"a","key":"AQ=="}`: "device-id",
		`{"device-id":"4711","auth-id":"a"}`:                         "type",
		psk("4711", ""):                                              "auth-id",
		barePSK:                                                      "key",
		bareBillie:                                                   "pwd-hash",
		with(barePSK, `"key":"not Base64!"`):                         "key",
		with(plainHash, `"salt":"not Base64!"`):                      "salt",
		with(barePSK, `"secrets":[]`):                                "secrets",
		with(pskA, `"enabled":"yes"`):                                "enabled",
		with(pskA, `"not-after":"next week"`):                        "not-after",
		with(pskA, `"not-before":"2031-02-30T00:00:00Z"`):            "not-before",
		with(pskA, `"not-before":`+future+`,"not-after":`+past):      "not-(before|after)",
		with(pskA, `"nested":{"a":1}`):                               "nested",
		with(pskA, `"listed":[1]`):                                   "listed",
		with(pskA, `"auth-id":"b"`):                                  "auth-id",
		pskA + pskA:                                                  ".",
		"[" + pskA + "]":                                             "object",
		pskA[:20]:                                                    "JSON",
		`{"a":` + strings.Repeat("[", 20000):                         ".",
	}),
		flat("get", `{"type":"psk"}`, 400).naming("auth-id"),
		hono("get", `{"auth-id":"a"}`, 400).naming("type"),
		flat("get", `{"type":"psk","auth-id":1}`, 400).naming("auth-id"),
		flat("get", "", 400), flat("get", "null", 400), flat("get", getA+"x", 400),
		flat("get", "", 400).in(inNone), flat("get", "", 400).in(inNumber),
		flat("remove", getA, 400).naming("device-id"),
		flat("remove", `{"device-id":"4711"}`, 400).naming("type"),
		flat("get", getA, 404), flat("get", billieQuery, 404),
	),
}

func keptAsRegistered(credentials ...string) (steps []step) {
	for _, credential := range credentials {
		steps = append(steps, flat("add", credential, 201), flat("get", getA, 200).gives(credential), flat("remove", barePSK, 204))
	}
	return steps
}

func dates(written map[string]string) []step {
	steps := []step{flat("add", pskA, 201)}
	for in, out := range written {
		steps = append(steps,
			flat("update", with(pskA, fmt.Sprintf(`"not-before":%q`, in)), 204),
			flat("get", getA, 200).gives(with(pskA, fmt.Sprintf(`"not-before":%q`, out))))
	}
	return steps
}

// correlations tries each id as message-id, as correlation-id and as both, on successes and on errors.
func correlations(ids ...string) []step {
	steps := []step{flat("add", pskA, 201)}
	for _, id := range ids {
		steps = append(steps,
			flat("get", getA, 200).but(func(r *request) { r.MessageID = id }),
			flat("get", "{", 400).but(func(r *request) { r.CorrelationID = id }),
			hono("get", billieQuery, 404).but(func(r *request) { r.MessageID, r.CorrelationID = "", id }))
	}
	return steps
}

func badCredentials(faults map[string]string) (steps []step) {
	for body, member := range faults {
		steps = append(steps, flat("add", body, 400).naming(member), hono("update", body, 400).naming(member))
	}
	return steps
}

func TestSpecification(t *testing.T) {
	eachServer(t, func(t *testing.T, server *harness.Server) {
		for client, talk := range clients {
			for name, steps := range scenarios {
				t.Run(client+"/"+name, func(t *testing.T) { play(t, server, talk, conversation{}, steps) })
			}
		}
		// go-amqp heeds the link's max-message-size and would not send this.
		t.Run("proton/too large", func(t *testing.T) {
			large := with(pskA, `"padding":"`+strings.Repeat("x", 128<<10)+`"`)
			play(t, server, talkWithProton, conversation{}, []step{flat("add", large, rejected).naming("131072"), flat("get", getA, 404)})
		})
	})
}
