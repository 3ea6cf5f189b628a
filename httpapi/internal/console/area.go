package console

import (
	"slices"

	"github.com/credence/credence/auth"
)

// area describes one kind of record.
type area struct {
	// path is that of a record's page, and noun what a sentence calls it.
	path, noun     string
	reader, writer auth.Role
	// scope and key are the parameters that name the parent and, with those, a record.
	scope, key []string
	parent     *area
	// list is nil for records that are listed on their parent's page.
	list *listing

	read   func(*request) (*record, error)
	fields []field
	// details adds to a record's page what its fields do not say.
	details func(*request, *record, *screen) error
	// changeable, if set, says whether to offer a change or deletion.
	changeable func(*request, *record) bool
	// deletion says what deleting does. If it is empty, forms has another way.
	deletion string
	// forms are all but those for editing and deleting.
	forms []form
}

// record is one record as it was read. Its functions hold only for that version.
type record struct {
	title, version string
	doc            object
	// number is the place of a part among its like, from 1.
	number int
	save   func(object) error
	remove func() error
}

// readPart returns an element of an array in the record that read returns, as a record of its own.
func (r *request) readPart(read func(*request) (*record, error), member, noun string, is func(object) bool) (*record, error) {
	rec, err := read(r)
	if err != nil {
		return nil, err
	}
	parts := rec.doc.parts(member)
	i := slices.IndexFunc(parts, is)
	if i < 0 {
		return nil, auth.NotFound.Errorf("no such %s", noun)
	}
	replace := func(with ...object) error {
		rec.doc.set(member, encode(slices.Concat(parts[:i], with, parts[i+1:])))
		return rec.save(rec.doc)
	}
	return &record{
		version: rec.version, doc: parts[i], number: i + 1,
		save: func(doc object) error { return replace(doc) }, remove: func() error { return replace() },
	}, nil
}

// addPart appends to an array in the record that read returns.
func (r *request) addPart(read func(*request) (*record, error), member string, part object) (outcome, error) {
	rec, err := read(r)
	if err != nil {
		return outcome{}, err
	}
	rec.doc.set(member, encode(append(rec.doc.parts(member), part)))
	return outcome{}, rec.save(rec.doc)
}

func (a *area) register(c *console) {
	top := a
	for top.list == nil {
		top = top.parent
	}
	section := top.list.path
	if a.list != nil {
		c.menu = append(c.menu, menuEntry{link{Text: a.list.title, Href: section}, a.reader})
		c.handle("GET", section, section, a.serveList)
	}
	c.handle("GET", a.path, section, a.serveRecord)
	for _, f := range a.allForms() {
		c.notices[f.path] = f.done
		for _, method := range []string{"GET", "POST"} {
			c.handle(method, f.path, section, func(r *request) error { return f.serve(r, a) })
		}
	}
}

func (a *area) allForms() (all []form) {
	edit := form{
		path: "edit-" + a.path, label: "Edit " + a.noun, done: "The changes are saved.", subject: edited, offered: a.changeable, fields: a.fields,
		submit: func(_ *request, rec *record, doc object) (outcome, error) { return outcome{}, rec.save(doc) },
	}
	if len(edit.asked()) > 0 {
		all = append(all, edit)
	}
	if all = append(all, a.forms...); a.deletion == "" {
		return all
	}
	return append(all, form{
		path: "delete-" + a.path, label: "Delete " + a.noun, lead: a.deletion + " This cannot be undone.",
		done: "The " + a.noun + " is deleted.", danger: true, offered: a.changeable,
		submit: func(r *request, rec *record, _ object) (outcome, error) {
			return outcome{next: a.above(r)}, rec.remove()
		},
	})
}

func (a *area) keys() []string         { return slices.Concat(a.scope, a.key) }
func (a *area) page(r *request) string { return r.carry(a.path, a.keys()) }

// above returns the page that lists the area's records.
func (a *area) above(r *request) string {
	if a.list != nil {
		return r.carry(a.list.path, a.scope)
	}
	return a.parent.page(r)
}

// crumbs lead to that page.
func (a *area) crumbs(r *request) (trail []link) {
	if p := a.parent; p != nil {
		trail = append(p.crumbs(r), link{Text: r.at(p.key[len(p.key)-1]), Href: p.page(r)})
	}
	if a.list != nil {
		trail = append(trail, link{Text: a.list.title, Href: a.above(r)})
	}
	return trail
}

// offers returns the buttons for a record or, with nil, those that make one.
func (a *area) offers(r *request, rec *record) (buttons []link) {
	keys := a.scope
	if rec != nil {
		keys = a.keys()
	}
	for _, f := range a.allForms() {
		if !r.who.Has(a.writer) || (f.subject == fresh) != (rec == nil) || f.offered != nil && !f.offered(r, rec) {
			continue
		}
		button := link{Text: f.label, Href: r.carry(f.path, keys)}
		if f.danger {
			button.Class = "danger"
		} else if len(buttons) == 0 && rec == nil && a.list != nil {
			button.Class = "primary"
		}
		buttons = append(buttons, button)
	}
	return buttons
}

func (a *area) serveRecord(r *request) error {
	rec, err := a.read(r)
	if err != nil {
		return err
	}
	s := &screen{Title: rec.title, Crumbs: a.crumbs(r), Actions: a.offers(r, rec), JSON: indented(encode(rec.doc))}
	for _, f := range a.fields {
		if each, shown := f.fact(rec.doc); shown {
			s.Facts = append(s.Facts, each)
		}
	}
	if a.details != nil {
		if err := a.details(r, rec, s); err != nil {
			return err
		}
	}
	return r.show(s)
}
