package station

import (
	"context"
	"slices"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/store"
)

// walkStep is the most that the store lists at once.
const walkStep = 1000

// group is a security group that has profiles.
type group struct {
	name       string
	profileIDs []string
}

// groupsOf returns the groups that an operator reaches and that have profiles, by name.
func (s *Service) groupsOf(ctx context.Context, who *auth.Caller) ([]group, error) {
	if err := who.Need(auth.Operator); err != nil {
		return nil, err
	}
	var found []group
	add := func(name string, value []byte, err error) error {
		ids, err := decodeIDs(value, err)
		if len(ids) > 0 {
			found = append(found, group{name, ids})
		}
		return err
	}
	if who.Has(auth.Admin) {
		err := s.walk(ctx, groups, func(records []store.Record) error {
			for _, record := range records {
				if err := add(record.ID, record.Value, nil); err != nil {
					return err
				}
			}
			return nil
		})
		return found, err
	}
	names := slices.Compact(slices.Sorted(slices.Values(who.Groups)))
	var batch store.Batch
	for _, name := range names {
		batch.Add(groups, []byte(name))
	}
	if err := s.store.Read(ctx, &batch); err != nil {
		return nil, err
	}
	for i, name := range names {
		value, err := batch.Value(i)
		if err := add(name, value, err); err != nil {
			return nil, err
		}
	}
	return found, nil
}

// walk visits a whole collection, page by page.
func (s *Service) walk(ctx context.Context, c store.Collection, visit func([]store.Record) error) error {
	for after := ""; ; {
		page, err := s.store.List(ctx, c, store.Range{After: after, Limit: walkStep})
		if err == nil {
			err = visit(page.Records)
		}
		if err != nil || len(page.Records) < walkStep {
			return err
		}
		after = page.Records[walkStep-1].ID
	}
}
