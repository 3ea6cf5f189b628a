package importfile

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

const hashedPassword = "hashed-password"

var standardTypes = []string{hashedPassword, "psk", "x509-cert", "rpk"}

var typeLookalikes = map[string]string{
	"password": hashedPassword, "presharedkey": "psk", "x509": "x509-cert", "cert": "x509-cert", "certificate": "x509-cert",
}

// Credentials is the schema of a file of device credentials: the members of the flat dialect.
var Credentials = Schema{
	Nested: "secrets",
	Columns: []Column{
		{Name: "device-id", Kind: ID, Required: true, Lookalikes: []string{"device", "id", "devicename"}},
		{Name: "auth-id", Kind: ID, Required: true, Lookalikes: []string{"user", "username", "login", "identity", "authenticationid"}},
		{Name: "type", Keywords: standardTypes, Lookalikes: []string{"credentialtype", "credentialstype", "authtype"}},
		{Name: "enabled", Kind: Boolean, Lookalikes: []string{"active", "isactive", "isenabled", "disabled"}},
		{Name: "not-before", Kind: Time, Lookalikes: []string{"validfrom", "validsince"}},
		{Name: "not-after", Kind: Time, Lookalikes: []string{
			"validuntil", "validto", "expires", "expiresat", "expiry", "expirydate", "expiration", "expirationdate",
		}},
		{Name: "pwd-hash", Kind: Secret, Lookalikes: []string{"hash", "passwordhash", "hashedpassword"}},
		{Name: "pwd-plain", Kind: Password, Aliases: []string{"password"}, Lookalikes: []string{
			"pw", "pwd", "pass", "passphrase", "passcode", "kennwort", "motdepasse", "secret", "pin", "pincode", "token",
		}},
		{Name: "salt", Kind: Secret},
		{Name: "hash-function", Keywords: []string{"sha-256", "sha-512", "sha256", "sha512", "bcrypt"},
			Lookalikes: []string{"hashalgorithm", "hashfunc", "hashtype"}},
		{Name: "key", Kind: Secret, Lookalikes: []string{
			"keys", "psk", "pskkey", "presharedkey", "sharedkey", "secretkey", "privatekey", "apikey", "wifikey", "wifipsk",
		}},
		{Name: "comment"},
	},
}

// Credential is a row that is ready to send. The server checks the rest of it.
type Credential struct {
	DeviceID, Type, AuthID string
	// PlainPasswords counts the passwords that the server will have to hash.
	PlainPasswords int
	Object         []byte
}

// present notes that a member is there and not null, without keeping its value.
type present bool

func (p *present) UnmarshalJSONFrom(decoder *jsontext.Decoder) error {
	value, err := decoder.ReadValue()
	*p = value.Kind() != 'n'
	return err
}

// ParseCredential reads the identity in a Row.Object, and supplies a type that is plain from the other members.
func ParseCredential(object []byte) (Credential, error) {
	var members struct {
		DeviceID string  `json:"device-id"`
		Type     *string `json:"type"`
		AuthID   string  `json:"auth-id"`
		Plain    present `json:"pwd-plain"`
		Hash     present `json:"pwd-hash"`
		Key      present `json:"key"`
		Secrets  []struct {
			Plain present `json:"pwd-plain"`
		} `json:"secrets"`
	}
	if err := json.Unmarshal(object, &members); err != nil {
		var mismatch *json.SemanticError
		if errors.As(err, &mismatch) && !jsontext.Pointer("/secrets").Contains(mismatch.JSONPointer) {
			return Credential{}, fmt.Errorf("%s must be a string, in quotes", mismatch.JSONPointer.LastToken())
		}
		return Credential{}, errors.New("secrets must be an array of objects")
	}
	credential := Credential{DeviceID: members.DeviceID, AuthID: members.AuthID, Object: object}
	switch {
	case members.DeviceID == "":
		return Credential{}, errors.New("device-id is missing; each row must be one credential, with no object around the rows")
	case members.Type != nil:
		credential.Type = *members.Type
		if meant := cmp.Or(typeLookalikes[fold(credential.Type)], keyword(standardTypes, credential.Type)); meant != credential.Type {
			return Credential{}, fmt.Errorf("the type %q must be spelt %s, or no adapter will find it", credential.Type, meant)
		}
	case bool((members.Plain || members.Hash) && !members.Key):
		credential.Type = hashedPassword
		credential.Object = slices.Concat([]byte(`{"type":"`+hashedPassword+`",`), object[1:])
		if !jsontext.Value(credential.Object).IsValid() {
			return Credential{}, errors.New("type is null; leave it out or name one")
		}
	case bool(!members.Key) && members.Secrets == nil:
		return Credential{}, errors.New("the password is empty, or else the type is missing")
	default:
		return Credential{}, errors.New("type is missing, and only a row with a password or pwd-hash and no key can do without")
	}
	if members.Plain {
		credential.PlainPasswords++
	}
	for _, secret := range members.Secrets {
		if secret.Plain {
			credential.PlainPasswords++
		}
	}
	return credential, nil
}
