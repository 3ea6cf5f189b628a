// Package eckey checks the public keys of ITS stations. Package x509 knows
// neither the brainpool curves nor compressed points, and stations use both.
//
// Only public values pass through here, so nothing needs constant time.
package eckey

import (
	"crypto/elliptic"
	"encoding/asn1"
	"errors"
	"fmt"
	"math/big"
	"slices"

	"golang.org/x/crypto/cryptobyte"
	tags "golang.org/x/crypto/cryptobyte/asn1"
)

// curve is y² = x³ + ax + b modulo p. Each of ours has the cofactor 1, so a
// point that lies on it is in the right group too.
type curve struct {
	name    string
	oid     asn1.ObjectIdentifier
	p, a, b *big.Int
}

var ecPublicKey = asn1.ObjectIdentifier{1, 2, 840, 10045, 2, 1}

var curves = []curve{
	nist(elliptic.P256().Params(), asn1.ObjectIdentifier{1, 2, 840, 10045, 3, 1, 7}),
	nist(elliptic.P384().Params(), asn1.ObjectIdentifier{1, 3, 132, 0, 34}),
	{ // RFC 5639, section 3.4
		name: "brainpoolP256r1", oid: asn1.ObjectIdentifier{1, 3, 36, 3, 3, 2, 8, 1, 1, 7},
		p: number("A9FB57DBA1EEA9BC3E660A909D838D726E3BF623D52620282013481D1F6E5377"),
		a: number("7D5A0975FC2C3057EEF67530417AFFE7FB8055C126DC5C6CE94A4B44F330B5D9"),
		b: number("26DC5C6CE94A4B44F330B5D9BBD77CBF958416295CF7E1CE6BCCDC18FF8C07B6"),
	},
	{ // RFC 5639, section 3.6
		name: "brainpoolP384r1", oid: asn1.ObjectIdentifier{1, 3, 36, 3, 3, 2, 8, 1, 1, 11},
		p: number("8CB91E82A3386D280F5D6F7E50E641DF152F7109ED5456B412B1DA197FB71123ACD3A729901D1A71874700133107EC53"),
		a: number("7BC382C63D8C150C3C72080ACE05AFA0C2BEA28E4FB22787139165EFBA91F90F8AA5814A503AD4EB04A8C7DD22CE2826"),
		b: number("04A8C7DD22CE28268B39B55416F0447C2FB77DE107DCD2A62E880EA53EEB62D57CB4390295DBC9943AB78696FA504C11"),
	},
}

const curveNames = "P-256, P-384, brainpoolP256r1 or brainpoolP384r1"

func nist(params *elliptic.CurveParams, oid asn1.ObjectIdentifier) curve {
	return curve{name: params.Name, oid: oid, p: params.P, a: big.NewInt(-3), b: params.B}
}

func number(hex string) *big.Int {
	n, _ := new(big.Int).SetString(hex, 16)
	return n
}

// The first byte of a point (SEC 1, section 2.3.3).
const (
	evenY        = 2
	oddY         = 3
	uncompressed = 4
)

// Uncompress checks a SubjectPublicKeyInfo in DER, and returns it with both
// coordinates of its point. An error completes the sentence "the key ...".
func Uncompress(der []byte) ([]byte, error) {
	var (
		input           = cryptobyte.String(der)
		info, algorithm cryptobyte.String
		kind, curveID   asn1.ObjectIdentifier
		point           []byte
	)
	if !input.ReadASN1(&info, tags.SEQUENCE) || !info.ReadASN1(&algorithm, tags.SEQUENCE) || !algorithm.ReadASN1ObjectIdentifier(&kind) ||
		!info.ReadASN1BitStringAsBytes(&point) || !info.Empty() || !input.Empty() {
		return nil, errors.New("is not one X.509 SubjectPublicKeyInfo in DER")
	}
	if !kind.Equal(ecPublicKey) {
		return nil, errors.New("is not an elliptic-curve key on " + curveNames)
	}
	if !algorithm.ReadASN1ObjectIdentifier(&curveID) || !algorithm.Empty() {
		return nil, errors.New("does not give its curve by name")
	}
	index := slices.IndexFunc(curves, func(c curve) bool { return c.oid.Equal(curveID) })
	if index < 0 {
		return nil, fmt.Errorf("is on the curve %.64s, not on %s", curveID, curveNames)
	}
	point, err := curves[index].uncompress(point)
	if err != nil {
		return nil, err
	}
	return curves[index].encode(point)
}

func (c *curve) size() int { return (c.p.BitLen() + 7) / 8 }

func (c *curve) uncompress(point []byte) ([]byte, error) {
	size := c.size()
	compressed := len(point) == 1+size && (point[0] == evenY || point[0] == oddY)
	if !compressed && (len(point) != 1+2*size || point[0] != uncompressed) {
		return nil, fmt.Errorf("has neither a compressed point of %d bytes nor an uncompressed one of %d, as %s needs", 1+size, 1+2*size, c.name)
	}
	x, y := new(big.Int).SetBytes(point[1:1+size]), new(big.Int).SetBytes(point[1+size:])
	square := new(big.Int).Mul(x, x)
	square.Add(square, c.a).Mul(square, x).Add(square, c.b).Mod(square, c.p)
	// Where there is no root, y stays 0 and fails the test below.
	if compressed && y.ModSqrt(square, c.p) != nil && y.Bit(0) != uint(point[0]&1) {
		y.Sub(c.p, y)
	}
	if x.Cmp(c.p) >= 0 || y.Cmp(c.p) >= 0 || new(big.Int).Exp(y, big.NewInt(2), c.p).Cmp(square) != 0 {
		return nil, fmt.Errorf("has a point that does not lie on %s", c.name)
	}
	return slices.Concat([]byte{uncompressed}, point[1:1+size], y.FillBytes(make([]byte, size))), nil
}

func (c *curve) encode(point []byte) ([]byte, error) {
	var out cryptobyte.Builder
	out.AddASN1(tags.SEQUENCE, func(info *cryptobyte.Builder) {
		info.AddASN1(tags.SEQUENCE, func(algorithm *cryptobyte.Builder) {
			algorithm.AddASN1ObjectIdentifier(ecPublicKey)
			algorithm.AddASN1ObjectIdentifier(c.oid)
		})
		info.AddASN1BitString(point)
	})
	return out.Bytes()
}
