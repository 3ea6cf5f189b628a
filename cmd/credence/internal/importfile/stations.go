package importfile

import (
	"bytes"
	"encoding/asn1"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// Stations is the schema of a file of ITS stations: the fields of the operator API.
var Stations = Schema{
	Closed: true,
	Columns: []Column{
		{Name: "prefixId", Kind: ID, Aliases: []string{"prefix"}},
		{Name: "serialId", Kind: ID, Aliases: []string{"serial", "serial-number"}, Lookalikes: []string{"serialhex", "serialno", "sn"}},
		{Name: "technicalPublicKey", Required: true, Aliases: []string{"public-key", "technical-key", "key"}, Lookalikes: []string{"pubkey", "canonicalkey"}},
		{Name: "status", Keywords: []string{"REGISTERED", "ACTIVATED", "SUSPENDED", "DEACTIVATED"}, Lookalikes: []string{"state", "enabled", "active"}},
		{Name: "profile", Kind: ID, Aliases: []string{"profile-name"}},
		{Name: "tags", Kind: List, Aliases: []string{"tag"}, Lookalikes: []string{"labels"}},
		// An export has these, and the server passes over them.
		{Name: "id"}, {Name: "canonicalName"}, {Name: "canonicalId"}, {Name: "ecNumber"},
	},
}

// StationOptions settle what a file of stations leaves open. Errors name them as flags.
type StationOptions struct {
	// Serials is "hex" or "base64". Empty means Base64, and refuses a CSV cell that could be hexadecimal.
	Serials string
	// Profile is for the rows that name none.
	Profile string
	// Ignore lists the members to drop. Give it to the Reader too, as Options.Custom.
	Ignore []string
}

// Station is a row that is ready to send. The server checks the rest of it.
type Station struct {
	CanonicalID string // its bytes
	Object      []byte
}

// ParseStation turns one of the reader's objects into the operator API's form.
func (r *Reader) ParseStation(object []byte, options StationOptions) (Station, error) {
	var members map[string]jsontext.Value
	if err := json.Unmarshal(object, &members); err != nil {
		return Station{}, err
	}
	maps.DeleteFunc(members, func(name string, value jsontext.Value) bool {
		return value.Kind() == 'n' || slices.ContainsFunc(options.Ignore, func(ignored string) bool { return fold(ignored) == fold(name) })
	})
	var prefix, serialText, keyText, canonicalID, canonicalName string
	for _, wanted := range []struct {
		name string
		text *string
	}{{"prefixId", &prefix}, {"serialId", &serialText}, {"technicalPublicKey", &keyText}, {"canonicalId", &canonicalID}, {"canonicalName", &canonicalName}} {
		if value := members[wanted.name]; value != nil && json.Unmarshal(value, wanted.text) != nil {
			return Station{}, fmt.Errorf("%s must be a string, in quotes", wanted.name)
		}
	}
	serial, err := r.parseSerial(serialText, options.Serials)
	if err != nil {
		return Station{}, err
	}
	if err := checkCanonical(prefix, serial, canonicalID, canonicalName); err != nil {
		return Station{}, err
	}
	key, err := PublicKeyText(keyText)
	if err != nil {
		return Station{}, fmt.Errorf("technicalPublicKey %w", err)
	}
	set := func(name, text string) {
		members[name], _ = jsontext.AppendQuote(nil, text) // invalid UTF-8 is replaced, and names no profile
	}
	set("serialId", base64.StdEncoding.EncodeToString(serial))
	set("technicalPublicKey", key)
	if members["profile"] == nil && options.Profile != "" {
		set("profile", options.Profile)
	}
	object, err = json.Marshal(members, json.Deterministic(true))
	return Station{CanonicalID: prefix + string(serial), Object: object}, err
}

// checkCanonical refuses a row that says two things about which station it is. The server would
// pass over id and name, and register the key under another identity than the file shows.
func checkCanonical(prefix string, serial []byte, id, name string) error {
	const differs = "%s is %.400q, but prefixId and serialId give %.400q; correct the row, or skip that with --ignore %[1]s"
	if want := base64.StdEncoding.EncodeToString(append([]byte(prefix), serial...)); id != "" && id != want {
		return fmt.Errorf(differs, "canonicalId", id, want)
	}
	want := prefix
	if len(serial) > 0 {
		want = fmt.Sprintf("%s.%X", prefix, serial)
	}
	if name != "" && !strings.EqualFold(strings.TrimSuffix(name, "."), strings.TrimSuffix(want, ".")) {
		return fmt.Errorf(differs, "canonicalName", name, want)
	}
	return nil
}

var hexDigits = regexp.MustCompile(`^(0[xX])?[[:xdigit:]]+$`)

func (r *Reader) parseSerial(text, notation string) ([]byte, error) {
	if notation == "hex" {
		return ParseHex(text)
	}
	serial, err := base64.StdEncoding.Strict().DecodeString(text)
	switch {
	case notation == "" && r.csv && hexDigits.MatchString(text):
		return nil, fmt.Errorf("the serial %.64q may be hexadecimal; say which it is with --serials hex or --serials base64", text)
	case err != nil:
		return nil, fmt.Errorf("the serial %.64q is not Base64 with its padding; for hexadecimal, give --serials hex", text)
	}
	return serial, nil
}

var hexSeparators = strings.NewReplacer(":", "", "-", "", " ", "")

// ParseHex reads a serial as labels and tools print it.
func ParseHex(text string) ([]byte, error) {
	digits := strings.TrimPrefix(hexSeparators.Replace(strings.ToLower(text)), "0x")
	serial, err := hex.DecodeString(digits)
	switch {
	case errors.Is(err, hex.ErrLength):
		return nil, fmt.Errorf("the serial %.64q has an odd number of digits; it may have lost leading zeros", text)
	case err != nil:
		return nil, fmt.Errorf("the serial %.64q is not hexadecimal", text)
	}
	return serial, nil
}

// pemKey does not need the line breaks, which a cell may have lost.
var pemKey = regexp.MustCompile(`-----BEGIN PUBLIC KEY-----([^-]*)-----END PUBLIC KEY-----`)

// PublicKeyText returns the Base64 of a public key that is in PEM or Base64. It refuses a private
// key, so that none is sent. An error completes a sentence that names the key.
func PublicKeyText(text string) (string, error) {
	if strings.Contains(text, "-----") {
		blocks := pemKey.FindAllStringSubmatch(text, 2)
		if len(blocks) != 1 {
			return "", errors.New("is PEM, but not one PUBLIC KEY; `openssl pkey -pubout` gives that")
		}
		text = blocks[0][1]
	}
	text = strings.Join(strings.Fields(text), "")
	der, err := base64.StdEncoding.DecodeString(text)
	switch {
	case text == "":
		return "", errors.New("is missing")
	case err != nil:
		return "", errors.New("is neither PEM nor Base64")
	case isPrivateKey(der):
		return "", errors.New("is a private key; `openssl pkey -pubout` gives its public one")
	}
	return text, nil
}

// isPrivateKey knows PKCS #8 and SEC 1 by the version number that they start with.
func isPrivateKey(der []byte) bool {
	var outer asn1.RawValue
	_, err := asn1.Unmarshal(der, &outer)
	return err == nil && outer.Tag == asn1.TagSequence && bytes.HasPrefix(outer.Bytes, []byte{asn1.TagInteger, 1})
}
