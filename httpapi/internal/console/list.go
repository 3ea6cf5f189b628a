package console

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/credence/credence/auth"
)

const (
	pageSize = 50
	// maxSifted bounds a search that has no index.
	maxSifted = 10_000
)

// listing describes an area's list.
type listing struct {
	path, title, lead string
	columns           []string
	// filters are the inputs of the search. The area's scope may be among them.
	filters []field
	// empty says what to do about a list without records, and unmatched about a search without hits.
	empty, unmatched string
	// prepare, if set, may complete the request or the screen.
	prepare func(*request, *screen) error
	rows    func(*request, auth.Page) (found, error)
}

// found is one page of a list.
type found struct {
	rows  [][]cell
	total int
	note  string
}

func searchField(label string) field { return field{member: "q", label: label, kind: text} }

func (a *area) serveList(r *request) error {
	l := a.list
	number, err := strconv.ParseUint(cmp.Or(r.at("page"), "1"), 10, 24)
	if err != nil || number == 0 {
		return auth.NotFound.Errorf("the list has no such page")
	}
	s := &screen{Title: l.title, Lead: l.lead}
	if err := r.who.Need(a.reader); err != nil {
		return err
	}
	if l.prepare != nil {
		if err := l.prepare(r, s); err != nil {
			return err
		}
	}
	if s.Search, err = r.search(l.path, "Search", l.filters); err != nil {
		return err
	}
	offset := int(number-1) * pageSize
	page, err := l.rows(r, auth.Page{Offset: offset, Size: pageSize})
	if err != nil {
		return r.refuse(s, err)
	}
	t := table{Columns: l.columns, Rows: page.rows, Empty: l.empty, Note: page.note}
	var filters []string
	for _, f := range l.filters {
		if filters = append(filters, f.member); r.at(f.member) != "" && !slices.Contains(a.scope, f.member) {
			t.Empty = cmp.Or(l.unmatched, "Nothing matches. Try a shorter text, or clear the search.")
		}
	}
	if len(page.rows) > 0 {
		t.Note = fmt.Sprintf("%s to %s of %s. %s", grouped(offset+1), grouped(offset+len(page.rows)), grouped(page.total), page.note)
	}
	if number > 1 {
		t.Empty, s.Previous = "The list ends before this page.", link{Text: "Previous", Href: r.carry(l.path, filters, "page", fmt.Sprint(number-1))}
	}
	if offset+pageSize < page.total {
		s.Next = link{Text: "Next", Href: r.carry(l.path, filters, "page", fmt.Sprint(number+1))}
	}
	s.Actions, s.Tables = a.offers(r, nil), []table{t}
	return r.show(s)
}

// refuse shows an error beside the search that led to it.
func (r *request) refuse(s *screen, err error) error {
	kind, reason := r.visit.Explain(err)
	s.Problem = reason
	return r.render(int(kind), s)
}

func rowsOf[T any](records []T, total int, row func(T) []cell) found {
	page := found{total: total}
	for _, each := range records {
		page.rows = append(page.rows, row(each))
	}
	return page
}

func pageOf[T any](all []T, page auth.Page) []T {
	all = all[min(page.Offset, len(all)):]
	return all[:min(page.Size, len(all))]
}

// source reads the records of a service that has no search.
type source[T any] struct {
	list func(context.Context, *auth.Caller, auth.Page) ([]T, int, error)
	get  func(context.Context, *auth.Caller, string) (T, error)
	row  func(T) []cell
}

// each visits the first maxSifted records, and reports whether there are more.
func (s source[T]) each(r *request, visit func(T)) (cut bool, _ error) {
	for page := (auth.Page{Size: auth.MaxPageSize}); page.Offset < maxSifted; page.Offset += page.Size {
		records, total, err := s.list(r.ctx, r.who, page)
		for _, each := range records {
			visit(each)
		}
		if err != nil || page.Offset+page.Size >= total {
			return false, err
		}
	}
	return true, nil
}

// sift returns a page of the list or, for a search, the record of that id and then the rows that hold the text.
func (s source[T]) sift(r *request, page auth.Page) (found, error) {
	wanted := strings.TrimSpace(r.at("q"))
	if wanted == "" {
		records, total, err := s.list(r.ctx, r.who, page)
		return rowsOf(records, total, s.row), err
	}
	var rows [][]cell
	if exact, err := s.get(r.ctx, r.who, wanted); err == nil {
		rows = append(rows, s.row(exact))
	} else if !isAbsent(err) {
		return found{}, err
	}
	cut, err := s.each(r, func(each T) {
		if row := s.row(each); holds(row, wanted) && (len(rows) == 0 || rows[0][0].Href != row[0].Href) {
			rows = append(rows, row)
		}
	})
	result := found{rows: pageOf(rows, page), total: len(rows)}
	if cut {
		result.note = "Beyond the first " + grouped(maxSifted) + " records, only an exact id is found."
	}
	return result, err
}

func holds(row []cell, wanted string) bool {
	wanted = strings.ToLower(wanted)
	return slices.ContainsFunc(row, func(c cell) bool {
		return strings.Contains(strings.ToLower(c.Text+"\n"+strings.Join(c.Tags, "\n")), wanted)
	})
}

// isAbsent takes the error of a read by id. A text that could be no id names nothing either.
func isAbsent(err error) bool { return auth.NotFound.Is(err) || auth.Invalid.Is(err) }
