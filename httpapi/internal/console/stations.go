package console

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/auth/station"
)

// permissionLines are written as the command profile takes them.
var permissionLines = linesOf(func(value jsontext.Value) string {
	p := as[station.Permission](value)
	line := strconv.FormatInt(p.PSID, 10)
	if p.SSP != nil || p.Opaque {
		line += ":" + base64.StdEncoding.EncodeToString(p.SSP)
	}
	if p.Opaque {
		line += ":opaque"
	}
	return line
}, func(line string) (jsontext.Value, error) {
	parts := strings.SplitN(line, ":", 3)
	psid, err := strconv.ParseInt(parts[0], 10, 64)
	p := station.Permission{PSID: psid, Opaque: len(parts) == 3}
	if err == nil && len(parts) > 1 {
		p.SSP, err = base64.StdEncoding.DecodeString(parts[1])
	}
	if err != nil || p.Opaque && parts[2] != "opaque" {
		return nil, errors.New("must be PSID, PSID:SSP or PSID:SSP:opaque, with the PSID in decimal and the SSP in Base64")
	}
	return encode(p), nil
})

var hexadecimal = kind{"text", func(value jsontext.Value) string { return fmt.Sprintf("%X", as[[]byte](value)) }, func(entered string) (jsontext.Value, error) {
	decoded, err := hex.DecodeString(entered)
	if err != nil {
		return nil, errors.New("must be pairs of hexadecimal digits")
	}
	return encode(decoded), nil
}}

func periodFields(member, label, unit string) []field {
	return []field{
		{
			member: member + "Duration", label: label, kind: number, required: true, half: true,
			display: func(p object) cell { return period(as[int64](p[member+"Duration"]), p.text(member+"Unit")) },
		},
		{
			member: member + "Unit", label: label + ", unit", kind: choice, options: []string{"SECONDS", "MINUTES", "HOURS", "DAYS", "YEARS"}, initial: unit, half: true,
			display: func(object) cell { return cell{} },
		},
	}
}

var profileFields = slices.Concat([]field{
	{member: "name", label: "Name", kind: text, required: true, half: true},
	{member: "groupId", label: "Group", hint: "As realm.group.", kind: text, required: true, half: true, load: func(r *request) ([]string, error) { return r.who.Groups, nil }},
},
	periodFields("ecValidity", "Enrolment validity", "YEARS"), periodFields("atValidity", "Ticket validity", "DAYS"), periodFields("atPreloading", "Ticket preloading", "DAYS"),
	[]field{
		{member: "assuranceLevel", label: "Assurance level", hint: "0 to 7.", kind: number, half: true},
		{member: "confidenceLevel", label: "Confidence level", hint: "0 to 3.", kind: number, half: true},
		{member: "privacyPolicy", label: "Privacy", kind: choice, options: []string{"OPTIONAL", "WITHOUT_PRIVACY", "WITH_PRIVACY"}},
		{member: "permissions", label: "Permissions", hint: "One in each line: PSID, PSID:SSP or PSID:SSP:opaque, with the SSP in Base64, as in 36:Af/8.", kind: permissionLines},
	})

var profiles = &area{
	path: "profile", noun: "profile", reader: auth.Operator, writer: auth.Operator, key: []string{"id"},
	list: &listing{
		path: "profiles", title: "ITS profiles", lead: "A profile limits the certificates of the stations on it.",
		columns: []string{"Profile", "Group", "Enrolment", "Ticket", "Stations"}, filters: []field{searchField("Name, group or id")},
		empty: "There is no profile in this account's groups. Add one, and then register stations on it.",
		rows: func(r *request, page auth.Page) (found, error) {
			all, err := r.Stations.Profiles(r.ctx, r.who)
			var rows [][]cell
			for _, p := range all {
				row := []cell{
					linked(p.Name, href("profile", "id", p.ID)), plain(p.GroupID),
					period(p.ECValidityDuration, p.ECValidityUnit), period(p.ATValidityDuration, p.ATValidityUnit), stationsOn(p.Name, p.EditAllowed),
				}
				if wanted := strings.TrimSpace(r.at("q")); wanted == p.ID || holds(row[:2], wanted) {
					rows = append(rows, row)
				}
			}
			return found{rows: pageOf(rows, page), total: len(rows)}, err
		},
	},
	read: func(r *request) (*record, error) {
		p, err := r.Stations.Profile(r.ctx, r.who, r.at("id"))
		match := []string{p.Version}
		return &record{
			title: p.Name, version: p.Version, doc: objectOf(p),
			save: func(doc object) error {
				next, err := station.ParseProfile(encode(doc))
				if err == nil {
					_, err = r.Stations.UpdateProfile(r.ctx, r.who, p.ID, next, match)
				}
				return err
			},
			remove: func() error { return r.Stations.DeleteProfile(r.ctx, r.who, p.ID, match) },
		}, err
	},
	fields: profileFields, deletion: "No station can be registered on it any more.",
	changeable: func(_ *request, rec *record) bool { return rec.doc.flag("editAllowed") },
	details: func(_ *request, rec *record, s *screen) error {
		unused := rec.doc.flag("editAllowed")
		if s.Facts = append(s.Facts, fact{"Stations", stationsOn(rec.title, unused)}); !unused {
			s.Lead = "It cannot be changed or deleted while a station is on it."
		}
		return nil
	},
	forms: []form{{
		path: "new-profile", label: "Add profile", done: "The profile is added.", subject: fresh, fields: profileFields,
		submit: func(r *request, _ *record, doc object) (outcome, error) {
			p, err := station.ParseProfile(encode(doc))
			if err == nil {
				p, err = r.Stations.CreateProfile(r.ctx, r.who, p)
			}
			return outcome{next: href("profile", "id", p.ID)}, err
		},
	}},
}

func period(duration int64, unit string) cell {
	if unit = strings.ToLower(unit); duration == 1 {
		unit = strings.TrimSuffix(unit, "s")
	}
	return plain(fmt.Sprint(duration, " ", unit))
}

func stationsOn(profile string, unused bool) cell {
	if unused {
		return plain("none")
	}
	return linked("Show stations", href("stations", "profile", profile))
}

func profileNames(r *request) (names []string, _ error) {
	all, err := r.Stations.Profiles(r.ctx, r.who)
	for _, p := range all {
		names = append(names, p.Name)
	}
	return names, err
}

var (
	statuses    = []string{string(station.Registered), string(station.Activated), string(station.Suspended), string(station.Deactivated)}
	statusTones = map[station.Status]tone{station.Registered: neutral, station.Activated: good, station.Suspended: warning, station.Deactivated: bad}
)

func statusBadge(status station.Status) cell {
	return cell{Text: strings.ToLower(string(status)), Tone: statusTones[status]}
}

var stationFields = []field{
	{member: "prefixId", label: "Prefix", hint: "The start of its canonical id, as ASCII text.", kind: text, half: true},
	{member: "serialId", label: "Serial", hint: "The end of its canonical id, in hexadecimal.", kind: hexadecimal, half: true},
	{member: "profile", label: "Profile", hint: "If there is none to choose, add one first.", kind: choice, load: profileNames, required: true, half: true},
	{
		member: "status", label: "Status", hint: "Only an activated station may enrol.", kind: choice, options: statuses, half: true,
		display: func(s object) cell { return statusBadge(station.Status(s.text("status"))) },
	},
	{member: "technicalPublicKey", label: "Technical public key", hint: "As PEM, or as DER in Base64.", kind: publicKey, required: true},
	{member: "tags", label: "Tags", hint: "One in each line.", kind: lines},
	{member: "ecNumber", label: "Enrolments", kind: number, use: readOnly},
	{member: "id", label: "ID", kind: text, use: readOnly},
}

var stations = &area{
	path: "station", noun: "station", reader: auth.Operator, writer: auth.Operator, key: []string{"id"},
	list: &listing{
		path: "stations", title: "ITS stations", lead: "The vehicles and roadside units that may enrol.",
		columns: []string{"Station", "Status", "Profile", "Tags", "Enrolments"},
		filters: []field{
			searchField("Canonical name or id"),
			{member: "status", label: "Status", kind: choice, options: append([]string{""}, statuses...)},
			{member: "profile", label: "Profile", kind: text, load: profileNames},
			{member: "tag", label: "Tag", kind: text},
		},
		empty:     "There is no station in this account's groups. Add a profile and then a station, or load a list with the command credence station import.",
		unmatched: "No station matches. A name, a profile and a tag must each be given in full.",
		rows: func(r *request, page auth.Page) (found, error) {
			hits, total, err := r.findStations(page)
			return rowsOf(hits, total, func(s station.Station) []cell {
				return []cell{
					linked(s.CanonicalName, href("station", "id", s.ID)), statusBadge(s.Status),
					plain(s.Profile), tags(s.Tags), plain(grouped(int(s.ECNumber))),
				}
			}), err
		},
	},
	read: func(r *request) (*record, error) {
		s, err := r.Stations.Station(r.ctx, r.who, r.at("id"))
		match := []string{s.Version}
		return &record{
			title: s.CanonicalName, version: s.Version, doc: objectOf(s),
			save: func(doc object) error {
				next, err := station.ParseStation(encode(doc))
				if err == nil {
					_, err = r.Stations.UpdateStation(r.ctx, r.who, s.ID, next, match)
				}
				return err
			},
			remove: func() error { return r.Stations.DeleteStation(r.ctx, r.who, s.ID, match) },
		}, err
	},
	fields: stationFields, deletion: "It can no longer enrol, and its canonical id is free again.",
	forms: []form{{
		path: "new-station", label: "Add station", done: "The station is registered.", subject: fresh, fields: stationFields,
		submit: func(r *request, _ *record, doc object) (outcome, error) {
			s, err := station.ParseStation(encode(doc))
			if err == nil {
				s, err = r.Stations.CreateStation(r.ctx, r.who, s)
			}
			return outcome{next: href("station", "id", s.ID)}, err
		},
	}},
}

// findStations tries each canonical id that the search text can stand for, since a prefix may hold a dot.
func (r *request) findStations(page auth.Page) ([]station.Station, int, error) {
	filter := station.Filter{Status: station.Status(r.at("status")), Profile: strings.TrimSpace(r.at("profile")), Tag: strings.TrimSpace(r.at("tag"))}
	wanted := strings.TrimSpace(r.at("q"))
	if wanted == "" {
		return r.Stations.Stations(r.ctx, r.who, filter, page)
	}
	candidates := [][]byte{[]byte(wanted)}
	if dot := strings.LastIndex(wanted, "."); dot >= 0 {
		if serial, err := hex.DecodeString(wanted[dot+1:]); err == nil && len(serial) > 0 {
			candidates = append(candidates, append([]byte(wanted[:dot]), serial...))
		}
	}
	if s, err := r.Stations.Station(r.ctx, r.who, wanted); err == nil {
		candidates = append(candidates, s.CanonicalID)
	} else if !isAbsent(err) {
		return nil, 0, err
	}
	var hits []station.Station
	for _, filter.CanonicalID = range slices.CompactFunc(candidates, slices.Equal) {
		more, _, err := r.Stations.Stations(r.ctx, r.who, filter, auth.Page{Size: 1})
		if hits = append(hits, more...); err != nil {
			return nil, 0, err
		}
	}
	return pageOf(hits, page), len(hits), nil
}
