package backend

import "context"

// walkPage is small because a history entry may take megabytes.
const walkPage = 256

// EachPartition calls visit with the tag of each partition that has records throughout.
func EachPartition(ctx context.Context, b Backend, visit func(tag string) error) error {
	for after := ""; ; {
		tags, err := b.Partitions(ctx, after, walkPage)
		if err != nil {
			return err
		}
		for _, after = range tags {
			if err := visit(after); err != nil {
				return err
			}
		}
		if len(tags) < walkPage {
			return nil
		}
	}
}

// EachPage calls visit with the records of a partition, its history included. It meets each
// record that exists throughout.
func EachPage(ctx context.Context, b Backend, tag string, now int64, visit func(prefix string, items []Item) error) error {
	prefixes, err := b.Collections(ctx, tag)
	if err != nil {
		return err
	}
	for _, prefix := range prefixes {
		for after := ""; ; {
			page, err := b.List(ctx, prefix, Range{After: after, Limit: walkPage}, now)
			if err == nil {
				err = visit(prefix, page.Items)
			}
			if err != nil {
				return err
			}
			if len(page.Items) < walkPage {
				break
			}
			after = page.Items[walkPage-1].ID
		}
	}
	return nil
}
