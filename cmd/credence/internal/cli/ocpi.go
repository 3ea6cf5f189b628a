package cli

import "github.com/spf13/cobra"

func ocpiCommands() []*cobra.Command { return nil }
