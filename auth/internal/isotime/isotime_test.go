package isotime

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"
)

var accepted = map[string]string{
	"2017-12-24T19:00:00Z":               "2017-12-24T19:00:00Z",
	"2017-12-24T19:00:00+0100":           "2017-12-24T18:00:00Z",
	"2017-12-24T19:00:00+01":             "2017-12-24T18:00:00Z",
	"2017-12-24T19:00:00-05:30":          "2017-12-25T00:30:00Z",
	"2017-12-24T19:00\u221201:00":        "2017-12-24T20:00:00Z",
	"2017-12-24t19:00:00z":               "2017-12-24T19:00:00Z",
	"2017-12-24 19:00:00":                "2017-12-24T19:00:00Z",
	"20171224T190102Z":                   "2017-12-24T19:01:02Z",
	"20171224T1901-01":                   "2017-12-24T20:01:00Z",
	"2017-358T19":                        "2017-12-24T19:00:00Z",
	"2016366T19,5":                       "2016-12-31T19:30:00Z",
	"2009-W01-1T00:00.25":                "2008-12-29T00:00:15Z",
	"2009W537T12Z":                       "2010-01-03T12:00:00Z",
	"2017-12-31T24:00":                   "2018-01-01T00:00:00Z",
	"2016-12-31T23:59:60Z":               "2017-01-01T00:00:00Z",
	"2017-12-24T19:00:00,1234567899999Z": "2017-12-24T19:00:00.123456789Z",
	"2017-12-24T00.99999999999999999999": "2017-12-24T00:59:59.999999999Z",
	"0000-01-01T00:00Z":                  "0000-01-01T00:00:00Z",
	"9999-12-31T23:59:59Z":               "9999-12-31T23:59:59Z",
}

var refused = map[string]string{
	"":                          "not an ISO 8601",
	"03/04/2027 10:00":          "not an ISO 8601",
	"2017-1224T19":              "not an ISO 8601",
	"2017-12T19":                "not an ISO 8601",
	"2017-12-24":                "no time of day",
	"20171224190000":            "followed by T",
	"2017-12-24T":               "two digits each",
	"2017-12-24T9:00":           "two digits each",
	"2017-12-24T19:0000":        "two digits each",
	"2017-12-24T19:":            "two digits each",
	"2017-13-01T00":             "no month 13",
	"2017-02-29T00":             "February 2017 has no day 29",
	"2017-02-00T00":             "no day 0",
	"2017-366T00":               "no day 366",
	"2017-000T00":               "no day 0",
	"2017-W53-1T00":             "no week 53",
	"2017-W00-1T00":             "no week 0",
	"2017-W01-8T00":             "weekday 8",
	"2017-W01T00":               "week date",
	"2017-12-24T25:00":          "hour 25",
	"2017-12-24T24:00:00.1":     "hour 24",
	"2017-12-24T19:60":          "minute 60",
	"2017-12-24T19:00:61":       "second 61",
	"2017-12-24T19:00:00.Z":     "decimal sign",
	"2017-12-24T19.5:30":        "only by a zone",
	"2017-12-24T19:00 CET":      "only by a zone",
	"2017-12-24T19:00+1":        "only by a zone",
	"2017-12-24T19:00+01:":      "only by a zone",
	"2017-12-24T19:00+24:00":    "beyond 23:59",
	"9999-12-31T24:00Z":         "year is 10000",
	"0000-01-01T00:00:00+00:01": "year is -1",
	strings.Repeat("1", 65):     "at most 64",
}

func TestAccepted(t *testing.T) {
	for input, want := range accepted {
		got, err := Parse(input)
		if err != nil || got.Format(time.RFC3339Nano) != want || got.Location() != time.UTC {
			t.Errorf("Parse(%q) = %v, %v; want %s", input, got, err, want)
		}
	}
}

func TestRefused(t *testing.T) {
	for input, cause := range refused {
		if got, err := Parse(input); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("Parse(%q) = %v, %v; want an error with %q", input, got, err, cause)
		}
	}
}

func TestEverySpellingOfAnInstant(t *testing.T) {
	random := rand.New(rand.NewPCG(8601, 1))
	for range 5000 {
		zone := time.FixedZone("", (random.IntN(2*1439+1)-1439)*60)
		want := time.Date(1+random.IntN(9997), 1, 1+random.IntN(366), 0, 0, random.IntN(86400), random.IntN(1e9), zone)
		year, week := want.ISOWeek()
		weekday := (int(want.Weekday())+6)%7 + 1
		for _, date := range []string{
			want.Format("2006-01-02"), want.Format("20060102"), want.Format("2006-002"), want.Format("2006002"),
			fmt.Sprintf("%04d-W%02d-%d", year, week, weekday), fmt.Sprintf("%04dW%02d%d", year, week, weekday),
		} {
			for _, layout := range []string{"T15:04:05.999999999Z07:00", " 150405,000000000-0700"} {
				input := date + want.Format(layout)
				if got, err := Parse(input); err != nil || !got.Equal(want) {
					t.Fatalf("Parse(%q) = %v, %v; want %v", input, got, err, want.UTC())
				}
			}
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, table := range []map[string]string{accepted, refused} {
		for input := range table {
			f.Add(input)
		}
	}
	f.Fuzz(func(t *testing.T, input string) {
		got, err := Parse(input)
		if err != nil {
			return
		}
		if standard, err := time.Parse(time.RFC3339, input); err == nil && !standard.Equal(got) {
			t.Fatalf("Parse(%q) = %v, but time.Parse gives %v", input, got, standard)
		}
		if again, err := Parse(got.Format(time.RFC3339Nano)); err != nil || !again.Equal(got) {
			t.Fatalf("%q gave %v, which reads back as %v, %v", input, got, again, err)
		}
	})
}
