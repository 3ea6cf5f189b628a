// Package backup_test takes the built binary through what its operators do: backups, restores,
// new keys and certificates, and upgrades.
package backup_test

import (
	"encoding/base64"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/credence/credence/store"
	"github.com/credence/credence/test/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const formType = "application/x-www-form-urlencoded"

// A question is a request that changes nothing, and must succeed.
type question struct {
	// Address is that of an AMQP get. Else it goes to Path, as a form if it has a Body.
	Address       string `json:",omitempty"`
	Path          string `json:",omitempty"`
	Authorization string `json:",omitempty"`
	Cookie        string `json:",omitempty"`
	Body          string `json:",omitempty"`
	// Mention is looked for in an answer that is a page.
	Mention string `json:",omitempty"`
	// Until is when the answer may change by itself.
	Until time.Time `json:",omitzero"`
}

// ask returns the answers as JSON, with the server's own URL left out.
func ask(t *testing.T, server *harness.Server, questions []question) []string {
	t.Helper()
	connection := server.Connect(t, server.Admin)
	answers := make([]string, len(questions))
	for i, q := range questions {
		if q.Address != "" {
			answers[i] = harness.OpenLinks(t, connection, q.Address).Call(t, "get", []byte(q.Body)).Want(t, 200).Body
			continue
		}
		method, body := "GET", any(nil)
		if q.Body != "" {
			method, body = "POST", q.Body
		}
		reply := server.HTTP(t, harness.Account{}, method, q.Path, body, "Authorization", q.Authorization, "Cookie", q.Cookie, "Content-Type", formType).Want(t, 200)
		if q.Mention != "" {
			harness.WantText(t, reply.Body, q.Mention)
			reply.Body = strconv.Quote(q.Mention)
		}
		answers[i] = fmt.Sprintf(`{"etag":%q,"body":%s}`, reply.Header.Get("ETag"), strings.ReplaceAll(reply.Body, server.HTTPURL, ""))
	}
	return answers
}

func wantAnswers(t *testing.T, server *harness.Server, questions []question, want []string) {
	t.Helper()
	for i, got := range ask(t, server, questions) {
		if got != want[i] {
			t.Errorf("%+v is answered\n%s\nand was\n%s", questions[i], got, want[i])
		}
	}
}

// records returns all records of a store on which no server runs, by partition, collection and id.
func records(t *testing.T, place harness.Store, masterKey string) map[[3]string]string {
	t.Helper()
	options := store.Options{Dir: place.DataDir, Timeout: harness.Patience, Log: slog.New(slog.DiscardHandler)}
	if options.MasterKey, _ = base64.StdEncoding.DecodeString(masterKey); place.Redis != nil {
		options.URL = place.Redis.URL()
	}
	st, err := store.Open(t.Context(), options)
	harness.Check(t, err)
	defer st.Close()
	all := map[[3]string]string{}
	for partition, err := range st.Partitions(t.Context()) {
		harness.Check(t, err)
		collections, err := st.Collections(t.Context(), partition)
		harness.Check(t, err)
		for _, name := range collections {
			page, err := st.List(t.Context(), store.NewCollection(partition, name), store.Range{Limit: 1000})
			harness.Check(t, err)
			for _, record := range page.Records {
				all[[3]string{partition, name, record.ID}] = fmt.Sprintf("%q until %v", record.Value, record.Expires)
			}
		}
	}
	return all
}

// local runs a command that takes the server's settings.
func local(t *testing.T, place harness.Store, settings []string, args ...string) harness.Result {
	t.Helper()
	return harness.Command{Args: args, Env: place.Env(settings...)}.Run(t)
}
