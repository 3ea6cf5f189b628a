package eckey

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/x509"
	"encoding/base64"
	"math/big"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/credence/credence/auth/internal/authtest"
)

// pairs are keys in both forms, as `openssl ec -pubout -conv_form` writes them, with an even and an odd y on each curve.
var pairs = [][2]string{
	{ // prime256v1
		"MFkwEwYHKoZIzj0CAQYIKoZIzj0DAQcDQgAElrxNv95rbu7DvodoQbXEVAn9leGhP3ezYkuUfEUknQjJmig0dwNHWFjXdnf+yudu7dUsjmDzTxoR+8IkqDeTSA==",
		"MDkwEwYHKoZIzj0CAQYIKoZIzj0DAQcDIgAClrxNv95rbu7DvodoQbXEVAn9leGhP3ezYkuUfEUknQg=",
	},
	{ // prime256v1
		"MFkwEwYHKoZIzj0CAQYIKoZIzj0DAQcDQgAEISpJ6+wL5BGoZa+5y83xQ7X/+QC/assNzT1qB8WNnwrHS34VPfpDlAQX/d2i7FBtNN3yEjIk8xPYVnri7rZbMw==",
		"MDkwEwYHKoZIzj0CAQYIKoZIzj0DAQcDIgADISpJ6+wL5BGoZa+5y83xQ7X/+QC/assNzT1qB8WNnwo=",
	},
	{ // secp384r1
		"MHYwEAYHKoZIzj0CAQYFK4EEACIDYgAEVapCOcM3rhHuqa9AWJbklUmKPoCRWH7gFjhcNc93tDj4pk+ScWtWHuWJyCnBAaBJh9vig5D4BckrjB6AJzTrOUtuIF3hi3LRaZw0RfnVQKsWZETsxRAajnayGfFhrBOi",
		"MEYwEAYHKoZIzj0CAQYFK4EEACIDMgACVapCOcM3rhHuqa9AWJbklUmKPoCRWH7gFjhcNc93tDj4pk+ScWtWHuWJyCnBAaBJ",
	},
	{ // secp384r1
		"MHYwEAYHKoZIzj0CAQYFK4EEACIDYgAE9iegwaMDoEYaYiG3X87hwhGCJytpjok4fN0H8JoKLv8vmQILXm25WBZiukPi1BWdytp31lI5J9lkzgLhC1ARIxWRrP/O25O+3TohPtvP+LVU8h+rwU0P3iCSbfG92Fnv",
		"MEYwEAYHKoZIzj0CAQYFK4EEACIDMgAD9iegwaMDoEYaYiG3X87hwhGCJytpjok4fN0H8JoKLv8vmQILXm25WBZiukPi1BWd",
	},
	{ // brainpoolP256r1
		"MFowFAYHKoZIzj0CAQYJKyQDAwIIAQEHA0IABEV+SfpRht4V//QsRrU5tM1nQjXL8xMwagVxWQ/UnS64lgNiQnUQuI/x6q/iBTca8KSI+y4nCBQ+++lrBwOKjmo=",
		"MDowFAYHKoZIzj0CAQYJKyQDAwIIAQEHAyIAAkV+SfpRht4V//QsRrU5tM1nQjXL8xMwagVxWQ/UnS64",
	},
	{ // brainpoolP256r1
		"MFowFAYHKoZIzj0CAQYJKyQDAwIIAQEHA0IABJiemUg5Ux3cJg345QCN2C/FDxg/bKIGFbFc3+cQstxQImkRGuHf0JBuSGlE7jZfcdAHKNj6xJ2HjuAqPLFdlds=",
		"MDowFAYHKoZIzj0CAQYJKyQDAwIIAQEHAyIAA5iemUg5Ux3cJg345QCN2C/FDxg/bKIGFbFc3+cQstxQ",
	},
	{ // brainpoolP384r1
		"MHowFAYHKoZIzj0CAQYJKyQDAwIIAQELA2IABCTBhmrT28AwBeWD9/7/06Dj/I7bFhKQopdmEoVqyUkKCPeHuXLWOwINH8CRIqBM4nZJLFuA/JptrJFsLxbYdsyJG9XDB75rVXvqq1fkRZuv93jGC68kCGCwRR97ZOrWSg==",
		"MEowFAYHKoZIzj0CAQYJKyQDAwIIAQELAzIAAiTBhmrT28AwBeWD9/7/06Dj/I7bFhKQopdmEoVqyUkKCPeHuXLWOwINH8CRIqBM4g==",
	},
	{ // brainpoolP384r1
		"MHowFAYHKoZIzj0CAQYJKyQDAwIIAQELA2IABD/E72Iit1lF3wbQTmHuxavI2Qy8DX0IARTiFWvzbumU+gpGsV7zN5PcTZ5HB3IYV3uPVmJavk4zSK6ZvoEazMQQr/RWPXDiAthjwTsjzUjguP5rc6RsEFB5Ryt7ttUqnQ==",
		"MEowFAYHKoZIzj0CAQYJKyQDAwIIAQELAzIAAz/E72Iit1lF3wbQTmHuxavI2Qy8DX0IARTiFWvzbumU+gpGsV7zN5PcTZ5HB3IYVw==",
	},
}

func decode(text string) []byte {
	der, err := base64.StdEncoding.DecodeString(text)
	if err != nil {
		panic(err)
	}
	return der
}

func TestAgreesWithOpenSSL(t *testing.T) {
	for _, pair := range pairs {
		for _, form := range pair {
			if got, err := Uncompress(decode(form)); err != nil || !bytes.Equal(got, decode(pair[0])) {
				t.Errorf("Uncompress(%s) = %x, %v; want %s", form, got, err, pair[0])
			}
		}
	}
}

func TestEveryFlippedBitIsRefused(t *testing.T) {
	for _, pair := range pairs {
		for bit := range 8 * len(decode(pair[0])) {
			der := decode(pair[0])
			der[bit/8] ^= 1 << (bit % 8)
			if _, err := Uncompress(der); err == nil {
				t.Errorf("%s passes with bit %d flipped", pair[0], bit)
			}
		}
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	c := &curves[2]
	withPoint := func(parts ...[]byte) []byte {
		der, err := c.encode(slices.Concat(parts...))
		authtest.Must(t, err)
		return der
	}
	// A small x that has a point leaves room for x + p, which is the same number modulo p.
	x := make([]byte, 32)
	for _, err := c.uncompress(slices.Concat([]byte{evenY}, x)); err != nil; _, err = c.uncompress(slices.Concat([]byte{evenY}, x)) {
		x[31]++
	}
	wrapped := new(big.Int).Add(new(big.Int).SetBytes(x), c.p).Bytes()
	good := decode(pairs[4][0])
	for name, test := range map[string]struct {
		der     []byte
		mention string
	}{
		"empty":          {nil, "SubjectPublicKeyInfo"},
		"trailing byte":  {append(slices.Clone(good), 0), "SubjectPublicKeyInfo"},
		"bare point":     {good[len(good)-65:], "SubjectPublicKeyInfo"},
		"infinity":       {withPoint([]byte{0}), "neither a compressed"},
		"no point":       {withPoint(), "neither a compressed"},
		"hybrid":         {withPoint([]byte{6}, good[len(good)-64:]), "neither a compressed"},
		"origin":         {withPoint([]byte{uncompressed}, make([]byte, 64)), "does not lie on brainpoolP256r1"},
		"x beyond p":     {withPoint([]byte{evenY}, wrapped), "does not lie on"},
		"Ed25519":        {decode("MCowBQYDK2VwAyEAU7R9Qu6+ujPJ9bFaVi4PuGovkPhWB/Kzy0BRDjEZ3wk="), "not an elliptic-curve key"},
		"secp256k1":      {decode("MDYwEAYHKoZIzj0CAQYFK4EEAAoDIgADjqogsoTjFITKjxofTW1AcUBBVVETOcImlvhrMEoEMvQ="), "curve 1.3.132.0.10"},
		"explicit curve": {decode("MIGrMIGQBgcqhkjOPQIBMIGEAgEBMCAGByqGSM49AQECFQDpXkpfc3BZ3GDfx62Vs9gTlRViDzAsBBQ0DnviooDrdOK+YbradF2X6PfDAAQUHliahZVCNBITT6otveyVyNhnXlgEFQO+1a8W6j9qT2KTjEYx61r3vbzbwwIVAOleSl9zcFncYN9ZkdRQKUCeYPwJAgEBAxYAA2JPXdkyQV3Vny455t6eGx8vfm6j"), "by name"},
	} {
		if _, err := Uncompress(test.der); err == nil || !strings.Contains(err.Error(), test.mention) {
			t.Errorf("%s: got %v, want an error with %q", name, err, test.mention)
		}
	}
}

// Half of all x have a point. On the curves that the standard library knows, it says which, and where.
func TestAgreesWithTheStandardLibrary(t *testing.T) {
	authtest.Property(t, func(t *rapid.T) {
		index := rapid.IntRange(0, 1).Draw(t, "curve")
		ours, theirs := &curves[index], []elliptic.Curve{elliptic.P256(), elliptic.P384()}[index]
		point := append([]byte{rapid.ByteRange(evenY, oddY).Draw(t, "form")}, rapid.SliceOfN(rapid.Byte(), ours.size(), ours.size()).Draw(t, "x")...)
		der, _ := ours.encode(point)
		got, err := Uncompress(der)
		x, y := elliptic.UnmarshalCompressed(theirs, point)
		if (x == nil) != (err != nil) {
			t.Fatalf("got the error %v, and the standard library the point %v, %v", err, x, y)
		}
		if x == nil {
			return
		}
		if want, _ := x509.MarshalPKIXPublicKey(&ecdsa.PublicKey{Curve: theirs, X: x, Y: y}); !bytes.Equal(got, want) { //nolint:staticcheck // the coordinates are what is compared
			t.Fatalf("got %x, want %x", got, want)
		}
	})
}

func FuzzUncompress(f *testing.F) {
	for _, pair := range pairs {
		f.Add(decode(pair[0]))
		f.Add(decode(pair[1]))
	}
	f.Fuzz(func(t *testing.T, der []byte) {
		plain, err := Uncompress(der)
		if err != nil {
			return
		}
		if again, err := Uncompress(plain); err != nil || !bytes.Equal(again, plain) {
			t.Fatalf("%x gives %x, and that gives %x, %v", der, plain, again, err)
		}
	})
}
