// Package seal encrypts stored values with AES-256-GCM and binds each to its key.
//
//	bytes  field
//	1      format version in the high four bits; the lowest bit says that an expiry follows
//	2      id of the master key
//	1      which of the 256 data keys, at random
//	12     nonce, at random
//	0 or 6 expiry, Unix milliseconds, big-endian
//	n+16   ciphertext and tag
//
// The header and the record's key are the additional data. Random nonces are safe for 2^32 values
// under one AES key, so spreading values over 256 keys raises that to 2^40 for a master key.
package seal

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
)

const (
	// HeadSize is the length of the header's fixed part, which differs for every value sealed.
	HeadSize = 16
	// Overhead is what sealing adds to a value without an expiry.
	Overhead = HeadSize + tagSize
	// MaxExpiry is the latest expiry that a header holds, in the year 10889.
	MaxExpiry = 1<<48 - 1

	masterKeySize = 32
	formatLasting = 1 << 4
	formatExpires = formatLasting | 1
	keyIDAt       = 1
	selectorAt    = 3
	nonceAt       = 4
	expirySize    = 6
	tagSize       = 16
)

// ErrOtherKey reports a value that was not sealed with any key at hand.
var ErrOtherKey = errors.New("it names another master key")

var (
	errHeader    = errors.New("its header is cut short or of an unknown format")
	errAuthentic = errors.New("it fails authentication")
)

// A Sealer holds the keys derived from one master key. It is safe for concurrent use.
type Sealer struct {
	keyID   [selectorAt - keyIDAt]byte
	ciphers [256]cipher.AEAD
	// fallback opens what names another key.
	fallback *Sealer
}

// New derives the key id and the data keys.
func New(masterKey []byte) (*Sealer, error) {
	if len(masterKey) != masterKeySize {
		return nil, fmt.Errorf("the master key has %d bytes, and must have %d", len(masterKey), masterKeySize)
	}
	s := new(Sealer)
	keyID, err := hkdf.Key(sha256.New, masterKey, nil, "credence store 1 key id", len(s.keyID))
	if err != nil {
		return nil, fmt.Errorf("deriving the key id: %w", err)
	}
	copy(s.keyID[:], keyID)
	for i := range s.ciphers {
		if s.ciphers[i], err = dataCipher(masterKey, i); err != nil {
			return nil, fmt.Errorf("deriving a data key: %w", err)
		}
	}
	return s, nil
}

func dataCipher(masterKey []byte, selector int) (cipher.AEAD, error) {
	key, err := hkdf.Key(sha256.New, masterKey, nil, "credence store 1 data key "+strconv.Itoa(selector), 32)
	if err != nil {
		return nil, err
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCM(block)
}

// Or returns a Sealer that seals as s does, and also opens what other has sealed.
func (s *Sealer) Or(other *Sealer) (*Sealer, error) {
	if s.keyID == other.keyID {
		return nil, errors.New("the master key and the previous one are the same or, by rare chance, have the same id; generate another")
	}
	both := *s
	both.fallback = other
	return &both, nil
}

// Made reports whether sealed names the key with which s seals. It does not authenticate.
func (s *Sealer) Made(sealed []byte) bool {
	return headerSize(sealed) != 0 && [len(s.keyID)]byte(sealed[keyIDAt:]) == s.keyID
}

// Seal returns the stored form of value. The expiry is in 1..MaxExpiry, or 0 for none.
func (s *Sealer) Seal(key string, value []byte, expiry int64) []byte {
	header := make([]byte, HeadSize, HeadSize+expirySize+len(key))
	header[0] = formatLasting
	copy(header[keyIDAt:], s.keyID[:])
	_, _ = rand.Read(header[selectorAt:]) // never fails
	if expiry != 0 {
		header[0] = formatExpires
		var wide [8]byte
		binary.BigEndian.PutUint64(wide[:], uint64(expiry))
		header = append(header, wide[8-expirySize:]...)
	}
	sealed := append(make([]byte, 0, len(header)+len(value)+tagSize), header...)
	return s.ciphers[header[selectorAt]].Seal(sealed, header[nonceAt:HeadSize], value, append(header, key...))
}

// Open authenticates sealed and decrypts it in place; only its header survives. The value is never
// nil on success. A caller that keeps scratch between calls causes no allocation.
func (s *Sealer) Open(key, sealed []byte, scratch *[]byte) (value []byte, expiry int64, err error) {
	size := headerSize(sealed)
	if size == 0 {
		return nil, 0, errHeader
	}
	if [len(s.keyID)]byte(sealed[keyIDAt:]) != s.keyID {
		if s.fallback != nil {
			return s.fallback.Open(key, sealed, scratch)
		}
		return nil, 0, ErrOtherKey
	}
	*scratch = append(append((*scratch)[:0], sealed[:size]...), key...)
	value, err = s.ciphers[sealed[selectorAt]].Open(sealed[size:size], sealed[nonceAt:HeadSize], sealed[size:], *scratch)
	if err != nil {
		return nil, 0, errAuthentic
	}
	return value[:len(value):len(value)], Expiry(sealed), nil
}

// Head returns the bytes that identify one version of a stored value, even a damaged one.
func Head(sealed []byte) []byte { return sealed[:min(len(sealed), HeadSize)] }

// Expiry returns the expiry that the header claims, without authenticating it, or 0 for none.
func Expiry(sealed []byte) int64 {
	if headerSize(sealed) != HeadSize+expirySize {
		return 0
	}
	return int64(binary.BigEndian.Uint64(sealed[HeadSize+expirySize-8:]) & MaxExpiry)
}

// headerSize returns 0 if sealed cannot be a sealed value.
func headerSize(sealed []byte) int {
	switch {
	case len(sealed) >= HeadSize+tagSize && sealed[0] == formatLasting:
		return HeadSize
	case len(sealed) >= HeadSize+expirySize+tagSize && sealed[0] == formatExpires:
		return HeadSize + expirySize
	}
	return 0
}
