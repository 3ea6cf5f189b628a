package verify

// headerText joins items with spaces. It percent-encodes each byte that is not
// visible ASCII, and those that mean something in a header: % " , and \.
func headerText(items ...string) string {
	const digits = "0123456789ABCDEF"
	text := make([]byte, 0, 128)
	for i, item := range items {
		if i > 0 {
			text = append(text, ' ')
		}
		for _, b := range []byte(item) {
			if b <= ' ' || b > '~' || b == '%' || b == '"' || b == ',' || b == '\\' {
				text = append(text, '%', digits[b>>4], digits[b&15])
			} else {
				text = append(text, b)
			}
		}
	}
	return string(text)
}
