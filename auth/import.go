package auth

// ImportOptions say how an import of credentials or stations goes.
type ImportOptions struct {
	DryRun  bool // report, but store nothing
	Replace bool // overwrite a stored record that differs from its row
}

// Outcome is what became of an imported row.
type Outcome string

// The outcomes.
const (
	Created   Outcome = "created"
	Unchanged Outcome = "unchanged"
	Replaced  Outcome = "replaced"
	Failed    Outcome = "failed"
)
