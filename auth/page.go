package auth

// Page selects a part of a list.
type Page struct {
	Offset int
	Size   int // 0 asks for the total alone
}

// MaxPageSize is the most entries that one page holds.
const MaxPageSize = 200

// Check returns an [Invalid] error for a page that is out of range.
func (p Page) Check() error {
	if p.Size < 0 || p.Size > MaxPageSize {
		return Invalid.Errorf("pageSize must be from 0 to %d", MaxPageSize)
	}
	if p.Offset < 0 {
		return Invalid.Errorf("pageOffset must not be negative")
	}
	return nil
}
