package console

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/auth/ocpi"
)

const (
	// horizon is how long before its end something needs attention.
	horizon = 30 * 24 * time.Hour

	maxConcerns        = 50
	maxConcernsATenant = 10
)

// attention collects what a person should look at, and says where it stopped looking.
type attention struct {
	concerns []concern
	notes    []string
}

type concern struct {
	// due is zero for what is wrong already, which comes first.
	due                time.Time
	what, state, where cell
}

func overview(r *request) error {
	s := &screen{Title: "Overview"}
	if !r.who.Has(auth.Provisioner, auth.Backend, auth.Monitor) {
		if s.Lead = "This account has no role that the console serves. An administrator can give it one."; r.who.Has(auth.Operator) {
			s.Lead, s.Actions = "This account manages the profiles and stations of its groups.", []link{{Text: "Show stations", Href: "stations", Class: "primary"}}
		}
		return r.show(s)
	}
	var a attention
	if r.who.Has(auth.Monitor) {
		samples := r.traffic.recent()
		s.Plot = draw(samples)
		a.addReplica(samples[len(samples)-1])
	}
	if err := cmp.Or(a.addPartners(r), a.addTenants(r)); err != nil {
		return err
	}
	s.Tables = []table{a.table("Needs attention", "Nothing that this account may see is failing, or runs out in the next 30 days.")}
	return r.show(s)
}

func (a *attention) addReplica(now sample) {
	for _, setting := range slices.Sorted(maps.Keys(now.certificates)) {
		if end := now.certificates[setting]; time.Until(end) < horizon {
			a.concerns = append(a.concerns, concern{end, plain(setting), expiryBadge(end), plain("The certificate in this setting")})
		}
	}
	if now.brokerDown > 0 {
		a.concerns = append(a.concerns, concern{
			what: plain("broker.addresses"), state: cell{Text: grouped(now.brokerDown) + " down", Tone: bad}, where: plain("The server's log has the cause"),
		})
	}
}

func (a *attention) addPartners(r *request) error {
	if !r.who.Has(auth.Backend) {
		return nil
	}
	// There cannot be more partners than this visits.
	_, err := r.partnerSource().each(r, func(p ocpi.Partner) {
		if state := partnerBadge(p); state.Tone == bad || state.Tone == warning {
			a.concerns = append(a.concerns, concern{
				what: linked(p.Name, href("partner", "id", p.ID)), state: state, where: plain("OCPI partner: " + cmp.Or(p.LastError, p.Advice)),
			})
		}
	})
	return err
}

func (a *attention) addTenants(r *request) error {
	if !r.who.Has(auth.Provisioner) {
		return nil
	}
	ids, total, err := r.tenantIDs()
	if total > len(ids) {
		a.notes = append(a.notes, fmt.Sprintf("Only the first %d of %s tenants were checked; each tenant's page has its own list.", len(ids), grouped(total)))
	}
	for i := 0; err == nil && i < len(ids); i++ {
		if err = a.addExpiries(r, ids[i], maxConcernsATenant); isAbsent(err) {
			err = nil
		}
	}
	return err
}

func (a *attention) addExpiries(r *request, tenant string, limit int) error {
	expiries, err := r.Devices.Expiring(r.ctx, r.who, tenant, horizon, limit+1)
	if len(expiries) > limit {
		expiries = expiries[:limit]
		a.notes = append(a.notes, fmt.Sprintf("The tenant %s has more than the first %d.", tenant, limit))
	}
	for _, e := range expiries {
		c := concern{e.At, linked(e.AuthID, href("tenant", "tenant", tenant)), expiryBadge(e.At), plain("Trusted CA of " + tenant)}
		if e.DeviceID != "" {
			c.what.Href, c.where = credentialPage(tenant, e.DeviceID, e.Type, e.AuthID), plain(fmt.Sprintf("%s of %s in %s", e.Type, e.DeviceID, tenant))
		}
		a.concerns = append(a.concerns, c)
	}
	return err
}

func (a *attention) table(title, empty string) table {
	slices.SortStableFunc(a.concerns, func(x, y concern) int { return x.due.Compare(y.due) })
	if len(a.concerns) > maxConcerns {
		a.notes = append(a.notes, fmt.Sprintf("These are the %d most urgent of the %s found.", maxConcerns, grouped(len(a.concerns))))
	}
	t := table{Title: title, Columns: []string{"What", "State", "Detail", "Ends"}, Empty: empty, Note: strings.Join(a.notes, " ")}
	for _, c := range pageOf(a.concerns, auth.Page{Size: maxConcerns}) {
		t.Rows = append(t.Rows, []cell{c.what, c.state, c.where, when(c.due)})
	}
	return t
}

func expiryBadge(end time.Time) cell {
	switch days := math.Ceil(time.Until(end).Hours() / 24); {
	case days <= 0:
		return cell{Text: "expired", Tone: bad}
	case days == 1:
		return cell{Text: "ends within a day", Tone: warning}
	default:
		return cell{Text: fmt.Sprintf("ends within %.0f days", days), Tone: warning}
	}
}
