package cli

import "github.com/spf13/cobra"

func ishareCommands() []*cobra.Command { return nil }
