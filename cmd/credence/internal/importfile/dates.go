package importfile

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const dateFix = "write it as 2027-03-24 or 2027-03-24T18:00:00Z"

var (
	// isoShape covers the rarer ISO 8601 forms, which the server reads and checks.
	isoShape = regexp.MustCompile(`^\d{4}[-\dW]{3,6}[Tt]\d\d[-+:.,\dZz]*$`)
	// dateShape has three parts of a date, and then perhaps a time of day, AM or PM, and a zone.
	dateShape = regexp.MustCompile(`^(\d{1,4}|[A-Z]{3,9})([-/., ]+)(\d{1,2}|[A-Z]{3,9})[-/., ]+(\d{1,4})` +
		`(?:(?:T|,? +)(\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?) *([AP]M)? *(?:Z|UTC|GMT)? *([-+]\d\d(?::?\d\d)?)?)?$`)
	numberShape = regexp.MustCompile(`^(\d{5}([.,]\d+)?|\d{10}|\d{13})$`)
)

// isoTime converts a date as spreadsheets and people write it. No time of day means 00:00, and no zone means UTC.
func isoTime(text string) (string, error) {
	for _, layout := range []string{time.RFC3339, time.DateTime, time.DateOnly, "20060102"} {
		if instant, err := time.Parse(layout, text); err == nil {
			return instant.UTC().Format(time.RFC3339Nano), nil
		}
	}
	if isoShape.MatchString(text) {
		return text, nil
	}
	// Fields also splits at the narrow space that some locales put before PM.
	parts := dateShape.FindStringSubmatch(strings.ToUpper(strings.Join(strings.Fields(text), " ")))
	switch {
	case parts == nil && numberShape.MatchString(text):
		return "", fmt.Errorf("%q is a number, not a date; %s", text, dateFix)
	case parts == nil:
		return "", errors.New("the value is not a date; " + dateFix)
	}
	date, err := orderDate(parts[1], parts[2], parts[3], parts[4])
	if err != nil {
		return "", fmt.Errorf("%q %w; %s", text, err, dateFix)
	}
	instant, err := atTime(date, parts[5], parts[6], parts[7])
	if err != nil {
		return "", fmt.Errorf("%q is not a date and time that exists; %s", text, dateFix)
	}
	return instant.UTC().Format(time.RFC3339Nano), nil
}

// orderDate returns year-month-day. Its errors continue a sentence about the value.
func orderDate(first, separator, second, third string) (string, error) {
	a, aIsName := numberOrMonth(first)
	b, bIsName := numberOrMonth(second)
	c, _ := numberOrMonth(third)
	var year, month, day int
	switch {
	case len(first) == 4 && !aIsName:
		year, month, day = a, b, c
	case len(third) != 4:
		return "", errors.New("is ambiguous without a four-digit year")
	case aIsName:
		year, month, day = c, a, b
	case bIsName || separator[0] == '.' || a > 12 || a == b: // no locale puts the month first with dots
		year, month, day = c, b, a
	case b > 12:
		year, month, day = c, a, b
	default:
		return "", errors.New("is ambiguous: the day or the month may come first")
	}
	return fmt.Sprintf("%04d-%02d-%02d", year, month, day), nil
}

// numberOrMonth reads digits, or the start of an English month's name in upper case. Other words are 0.
func numberOrMonth(text string) (number int, isName bool) {
	if number, err := strconv.Atoi(text); err == nil {
		return number, false
	}
	for month := time.January; month <= time.December; month++ {
		if strings.HasPrefix(strings.ToUpper(month.String()), text) {
			return int(month), true
		}
	}
	return 0, true
}

func atTime(date, clock, halfDay, offset string) (time.Time, error) {
	layout := "15:04:05"
	if halfDay != "" {
		layout = "3:04:05PM"
	}
	switch strings.Count(clock, ":") {
	case 0:
		clock = "00:00:00"
	case 1:
		clock += ":00"
	}
	offset = strings.ReplaceAll(offset, ":", "")
	offset += "+0000"[len(offset):]
	return time.Parse("2006-01-02 "+layout+" -0700", date+" "+clock+halfDay+" "+offset)
}
