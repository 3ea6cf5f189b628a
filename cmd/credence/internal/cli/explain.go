package cli

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/go-json-experiment/json"

	"github.com/credence/credence/auth/device"
	"github.com/credence/credence/cmd/credence/internal/client"
)

func explainCredentials(in *invocation) error {
	response, err := in.server.Do(in.Context(), client.Request{
		Method: http.MethodGet, Path: []string{"explain", in.text("tenant")},
		Query: url.Values{"type": {cmp.Or(in.text("type"), hashedPassword)}, "auth-id": {in.text("auth-id")}, "for": {in.text("for")}},
	})
	if err != nil {
		return err
	}
	var found device.Explanation
	if err := json.Unmarshal(response.Body, &found); err != nil || len(found.Steps) == 0 {
		return errors.New("the reply is no explanation; check the URL")
	}
	if in.isSet("json") {
		err = printJSON(in, found)
	} else {
		err = printSteps(in, found)
	}
	if found.Failed != "" {
		return cmp.Or(err, fmt.Errorf("the device cannot sign in: the step %q fails", found.Failed))
	}
	return err
}

func printSteps(in *invocation, found device.Explanation) error {
	out := newTable(in.OutOrStdout())
	for _, step := range found.Steps {
		verdict := "no"
		if step.Passed {
			verdict = "ok"
		}
		if err := out.add(verdict, step.Name, step.Finding); err != nil {
			return err
		}
	}
	if err := out.writer.Flush(); err != nil || found.Failed != "" {
		return err
	}
	return report(in, found, "The registry lets it in. If it is refused, its secret is wrong, or the adapter has an old reply cached.")
}
