package oauth

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"encoding/hex"
	"strings"

	"github.com/credence/credence/store"
)

const (
	accessPrefix       = "cred_at_"
	refreshPrefix      = "cred_rt_"
	codePrefix         = "cred_ac_"
	sessionPrefix      = "cred_bs_"
	clientSecretPrefix = "cred_cs_"

	ownerBytes  = 10
	idBytes     = 12
	secretBytes = 32
	handleBytes = ownerBytes + idBytes + secretBytes
)

var encoding = base64.RawURLEncoding.Strict()

// owner names the partition of one account's or client's records, and gives
// away nothing about whose it is.
type owner [ownerBytes]byte

func ownerOf(accountOrClientID string) owner {
	sum := sha256.Sum256([]byte(accountOrClientID))
	return owner(sum[:ownerBytes])
}

func (o owner) partition() string { return "oauth/" + hex.EncodeToString(o[:]) }

func (o owner) collection(name string) store.Collection {
	return store.NewCollection(o.partition(), name)
}

func (o owner) key(collection, id string) store.Key {
	return store.Key{Collection: o.collection(collection), ID: id}
}

// handle is what a code, a token or a session cookie holds: where its record
// is, and a secret of which that record has the digest.
type handle struct {
	owner  owner
	id     [idBytes]byte
	secret [secretBytes]byte
}

func newHandle(o owner) handle {
	h := handle{owner: o}
	_, _ = rand.Read(h.id[:]) // never fails
	return h.withNewSecret()
}

func (h handle) withNewSecret() handle {
	_, _ = rand.Read(h.secret[:]) // never fails
	return h
}

func parseHandle(prefix, text string) (h handle, ok bool) {
	text, ok = strings.CutPrefix(text, prefix)
	if !ok || len(text) != encoding.EncodedLen(handleBytes) {
		return h, false
	}
	var raw [handleBytes]byte
	// The decoder skips line breaks, which the count then shows.
	if n, err := encoding.Decode(raw[:], []byte(text)); err != nil || n != handleBytes {
		return h, false
	}
	return handle{owner(raw[:]), [idBytes]byte(raw[ownerBytes:]), [secretBytes]byte(raw[ownerBytes+idBytes:])}, true
}

func (h handle) format(prefix string) string {
	raw := append(append(append(make([]byte, 0, handleBytes), h.owner[:]...), h.id[:]...), h.secret[:]...)
	return prefix + encoding.EncodeToString(raw)
}

func (h handle) recordID() string { return hex.EncodeToString(h.id[:]) }

func (h handle) key(collection string) store.Key { return h.owner.key(collection, h.recordID()) }

// digest is the SHA-256 of a secret, or empty.
type digest []byte

func digestOf(secret []byte) digest {
	sum := sha256.Sum256(secret)
	return sum[:]
}

func (d digest) matches(secret []byte) bool {
	return subtle.ConstantTimeCompare(d, digestOf(secret)) == 1
}
