package cli

import (
	"net/url"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"
)

func historyCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "history",
		Short:   "Show who changed what, newest first",
		Example: "  credence history --tenant acme --limit 20\n  credence history --area accounts",
		Args:    noArguments,
		RunE:    run(showHistory),
	}
	addTenantFlag(command)
	command.Flags().String("area", "", "accounts or tenants: the changes to that `area`, not to a tenant's devices")
	command.Flags().Uint("limit", 0, "stop after this `number` of entries, each of which is one commit (default all)")
	command.MarkFlagsMutuallyExclusive("tenant", "area")
	return command
}

type historyEntry struct {
	Time    time.Time `json:"time"`
	Actor   string    `json:"actor"`
	Changes []struct {
		Action  string `json:"action"`
		Subject string `json:"subject"`
		Detail  string `json:"detail"`
	} `json:"changes"`
}

var historyListing = listingOf(func(entry historyEntry) (rows [][]string) {
	for _, change := range entry.Changes {
		rows = append(rows, []string{entry.Time.UTC().Format(time.RFC3339), entry.Actor, change.Action, change.Subject, change.Detail})
	}
	return rows
}, "TIME", "ACTOR", "ACTION", "SUBJECT", "DETAIL")

func showHistory(in *invocation) error {
	query := url.Values{"tenant": {in.text("tenant")}}
	if in.given("area") {
		query = url.Values{"area": {in.text("area")}}
	}
	limit, _ := in.Flags().GetUint("limit")
	return in.list(historyListing, func(yield func(jsontext.Value, error) bool) {
		var count uint
		for entry, err := range in.server.History(in.Context(), query) {
			if count++; !yield(entry, err) || count == limit {
				return
			}
		}
	})
}
