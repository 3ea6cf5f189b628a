package wire

import (
	"encoding/base64"
	"fmt"
	"strings"
)

const (
	maxTokenLength = 64
	// maxEncodedLength is that of the longest token and a line feed, in Base64.
	maxEncodedLength = 88
)

// CheckToken looks at a credentials token. Its error does not quote it.
func CheckToken(member, token string) error {
	if token == "" || len(token) > maxTokenLength || strings.ContainsFunc(token, func(r rune) bool { return r < '!' || r > '~' }) {
		return fmt.Errorf("%s must be 1 to %d printable ASCII characters without spaces", member, maxTokenLength)
	}
	return nil
}

// Authorization returns the value of the header that carries token.
func Authorization(token string, raw bool) string {
	if !raw {
		token = base64.StdEncoding.EncodeToString([]byte(token))
	}
	return "Token " + token
}

// Readings returns the tokens that the text behind "Token " can stand for. There
// may be two, since a raw token can be valid Base64.
func Readings(presented string) []string {
	if presented == "" || len(presented) > maxEncodedLength {
		return nil
	}
	readings := []string{presented}
	if decoded, err := base64.StdEncoding.DecodeString(presented); err == nil {
		// The specification's own sample headers encode a line feed behind the token.
		readings = append(readings, strings.TrimSuffix(string(decoded), "\n"))
	}
	return readings
}
