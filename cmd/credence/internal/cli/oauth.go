package cli

import "github.com/spf13/cobra"

func oauthCommands() []*cobra.Command { return nil }
