package cli_test

import "regexp"

// explain mends one fault after another, and each time the first that is left is named.
func explain(s shell) {
	want := func(finding, line string) {
		s.Helper()
		wantLines(s.T, s.command("credentials explain "+line).Run(s.T).Want(s.T, 1).Stdout, `no `+finding)
	}
	const ask = "--tenant explained --auth-id billie"
	want(`tenant No tenant has the id or alias "explained"\.`, ask)
	s.ok("tenant create explained --enabled=false")
	want(`tenant The tenant "explained" is disabled\.`, ask)
	s.ok("tenant update explained --enabled")
	want(`tenant .* trusts no CA that is valid now\.`, ask+" --type x509-cert")
	want(`credentials No credentials have the type "hashed-password" and the auth-id "billie"\.`, ask)
	want(`credentials .* before the @\.`, ask+"@explained")

	s.ok("device create gw --tenant explained --enabled=false")
	write := ask + " --device gw --pwd-hash AQID"
	s.ok("credentials add " + write + " --enabled=false")
	want(`credentials The auth-id "billie" is registered with the type "hashed-password", not "psk"\.`, ask+" --type psk")
	want(`credentials .* "gw", and are disabled\.`, ask)
	s.ok("credentials update " + write + " --not-after 2020-01-01T00:00:00Z")
	want(`secret 1 It expired at 2020-01-01T00:00:00Z\.`, ask)
	s.ok("credentials update " + write + " --not-before 2999-01-01T00:00:00Z")
	want(`secret 1 It is not valid before 2999-01-01T00:00:00Z\.`, ask)
	s.ok("credentials update " + write)
	want(`device The device "gw" is disabled\.`, ask)
	s.ok("device update gw --tenant explained --enabled")

	want(`gateway .* is not registered\.`, ask+" --for sensor")
	s.ok("device create sensor --tenant explained")
	want(`gateway It is neither in the "via" .*`, ask+" --for sensor")
	s.ok("device update sensor --tenant explained --via gw")
	passed := s.ok("credentials explain " + ask + " --for sensor")
	if steps := regexp.MustCompile(`(?m)^ok `).FindAllString(passed, -1); len(steps) != 5 {
		s.Errorf("want five steps that pass:\n%s", passed)
	}

	s.ok("account create stranger --password a-long-password --roles provisioner --tenants other")
	s.fails("403", "credentials explain "+ask+" --user stranger --user-password-file", writeFile(s.T, "a-long-password"))
}
