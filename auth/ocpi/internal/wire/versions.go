// Package wire holds the objects of OCPI's versions and credentials modules,
// and what makes them valid in each version.
package wire

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/credence/credence/auth/internal/egress"
)

// The versions with rules of their own.
const (
	V211 = "2.1.1"
	V230 = "2.3.0"
)

// Known lists the versions that Credence speaks, oldest first.
var Known = []string{V211, "2.2", "2.2.1", V230}

// OCPI's status codes for errors.
const (
	ClientError        = 2000
	InvalidParameters  = 2001
	ServerError        = 3000
	CallbackFailed     = 3001
	UnsupportedVersion = 3002
	MissingEndpoints   = 3003
)

// Limits on what a partner sends.
const (
	MaxBytes     = 256 << 10
	MaxEndpoints = 100
	MaxRoles     = 1000
	maxURLLength = 255
)

// CredentialsModule is the identifier of the one module that everybody has.
const CredentialsModule = "credentials"

// Version is an entry of the versions list.
type Version struct {
	Version string `json:"version"`
	URL     string `json:"url"`
}

// Details are the endpoints of one version.
type Details struct {
	Version   string     `json:"version"`
	Endpoints []Endpoint `json:"endpoints"`
}

// Endpoint says where a module is. It has no role in 2.1.1.
type Endpoint struct {
	Identifier string `json:"identifier"`
	Role       string `json:"role,omitempty"`
	URL        string `json:"url"`
}

var identifierPattern = regexp.MustCompile(`^[A-Za-z0-9_.-]{1,64}$`)

// IsInterfaceRole reports whether an endpoint may have that role.
func IsInterfaceRole(role string) bool { return role == "SENDER" || role == "RECEIVER" }

// Check looks at the identifier and the URL.
func (e Endpoint) Check() error {
	if !identifierPattern.MatchString(e.Identifier) {
		return errors.New("identifier must be 1 to 64 letters, digits or _ . -")
	}
	return CheckURL("url", e.URL)
}

// CheckRequirement looks at a required module, which is an identifier with an
// optional role, as in cdrs:RECEIVER.
func CheckRequirement(required string) error {
	identifier, role, hasRole := strings.Cut(required, ":")
	if !identifierPattern.MatchString(identifier) || hasRole && !IsInterfaceRole(role) {
		return fmt.Errorf("%.80q is not a module such as cdrs, cdrs:SENDER or cdrs:RECEIVER", required)
	}
	return nil
}

// Find returns the URL of a required module, or "". An endpoint without a role has both.
func Find(endpoints []Endpoint, required string) string {
	identifier, role, _ := strings.Cut(required, ":")
	at := slices.IndexFunc(endpoints, func(e Endpoint) bool {
		return e.Identifier == identifier && (role == "" || e.Role == "" || e.Role == role)
	})
	if at < 0 {
		return ""
	}
	return endpoints[at].URL
}

// CheckURL looks at a member of the type URL.
func CheckURL(member, text string) error {
	if err := CheckText(member, text, maxURLLength); err != nil {
		return err
	}
	if err := egress.CheckURL(text); err != nil {
		return fmt.Errorf("%s %w", member, err)
	}
	return nil
}

// CheckText looks at a required member of the type string.
func CheckText(member, text string, most int) error {
	switch {
	case text == "":
		return fmt.Errorf("%s is missing", member)
	case utf8.RuneCountInString(text) > most:
		return fmt.Errorf("%s is longer than %d characters", member, most)
	case !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl):
		return fmt.Errorf("%s must be printable text on one line", member)
	}
	return nil
}
