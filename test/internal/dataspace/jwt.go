package dataspace

import (
	"crypto"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"net/url"
	"time"
)

// Object is a JSON object.
type Object = map[string]any

// JWT is a token that has yet to be signed.
type JWT struct {
	Header, Claims Object
	Key            crypto.Signer // nil: no signature
}

// JWT returns a correct token from p to the audience.
func (p Party) JWT(audience string) *JWT {
	now := time.Now().Unix()
	return &JWT{
		Header: Object{"alg": "RS256", "typ": "JWT", "x5c": p.X5C()},
		Claims: Object{"iss": p.ID, "sub": p.ID, "aud": audience, "jti": rand.Text(), "iat": now, "exp": now + 30},
		Key:    p.Key,
	}
}

// Shift moves iat and exp by some seconds.
func (j *JWT) Shift(seconds float64) {
	issued := float64(time.Now().Unix()) + seconds
	j.Claims["iat"], j.Claims["exp"] = issued, issued+30
}

// Sign returns the compact form. It signs whatever the header says.
func (j *JWT) Sign() string {
	encode := base64.RawURLEncoding.EncodeToString
	signed := encode(must(json.Marshal(j.Header))) + "." + encode(must(json.Marshal(j.Claims)))
	if j.Key == nil {
		return signed + "."
	}
	function := crypto.SHA256
	switch j.Header["alg"] {
	case "RS384":
		function = crypto.SHA384
	case "RS512":
		function = crypto.SHA512
	}
	hash := function.New()
	hash.Write([]byte(signed))
	return signed + "." + encode(must(j.Key.Sign(rand.Reader, hash.Sum(nil), function)))
}

const assertionType = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"

// Form returns p's token request with that assertion.
func (p Party) Form(assertion *JWT) url.Values {
	return url.Values{
		"grant_type": {"client_credentials"}, "scope": {"iSHARE"}, "client_id": {p.ID},
		"client_assertion_type": {assertionType}, "client_assertion": {assertion.Sign()},
	}
}
