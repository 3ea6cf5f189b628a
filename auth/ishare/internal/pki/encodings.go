package pki

import (
	"crypto/ecdsa"
	"crypto/x509"
	"encoding/asn1"
	"math/big"
)

// possibleFingerprints returns the certificate's fingerprint, and those that it
// may have had when it was issued.
//
// A fingerprint covers bytes that the signature does not. Whoever sends a
// withdrawn CA could change them, and it would pass for one that is not listed.
func possibleFingerprints(certificate, issuer *x509.Certificate) []Fingerprint {
	fingerprints := []Fingerprint{FingerprintOf(certificate)}
	// Encoding this anew drops surplus members and padding bits, which x509 tolerates.
	var envelope struct {
		Body, Algorithm asn1.RawValue
		Signature       asn1.BitString
	}
	if _, err := asn1.Unmarshal(certificate.Raw, &envelope); err != nil {
		return fingerprints
	}
	for _, signature := range equalSignatures(certificate.Signature, issuer) {
		envelope.Signature = asn1.BitString{Bytes: signature, BitLength: 8 * len(signature)}
		if der, err := asn1.Marshal(envelope); err == nil {
			fingerprints = append(fingerprints, FingerprintOf(&x509.Certificate{Raw: der}))
		}
	}
	return fingerprints
}

// equalSignatures returns the signature and, for ECDSA, the other one that holds
// whenever it does: (r, -s) for (r, s).
func equalSignatures(signature []byte, issuer *x509.Certificate) [][]byte {
	signatures := [][]byte{signature}
	key, isECDSA := issuer.PublicKey.(*ecdsa.PublicKey)
	var pair struct{ R, S *big.Int }
	if _, err := asn1.Unmarshal(signature, &pair); !isECDSA || err != nil {
		return signatures
	}
	pair.S.Sub(key.Params().N, pair.S)
	if der, err := asn1.Marshal(pair); err == nil {
		signatures = append(signatures, der)
	}
	return signatures
}
