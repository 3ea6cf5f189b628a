package main

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"
)

// version is set by `make dist`. Other builds have the one that Go derives from git.
var version string

func versionText() string {
	built := "(devel)"
	if info, ok := debug.ReadBuildInfo(); ok {
		built = cmp.Or(info.Main.Version, built)
	}
	return fmt.Sprintf("%s %s %s/%s", cmp.Or(version, built), runtime.Version(), runtime.GOOS, runtime.GOARCH)
}

// addAbout adds the commands that are about the program itself.
func addAbout(root *cobra.Command) {
	root.Version = versionText()
	root.SetVersionTemplate("credence {{.Version}}\n")
	root.AddCommand(&cobra.Command{
		Use: "version", Short: "Print the version", Example: "  credence version", Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			_, err := fmt.Fprintln(command.OutOrStdout(), "credence", root.Version)
			return err
		},
	})
	root.InitDefaultHelpCmd()
	if help, _, err := root.Find([]string{"help"}); err == nil {
		help.Example = "  credence help credentials add"
	}
	root.InitDefaultCompletionCmd()
	if completion, _, err := root.Find([]string{"completion"}); err == nil {
		completion.Example = "  source <(credence completion bash)"
		// Only a command that runs checks its arguments, and so fails on an unknown shell.
		completion.RunE = func(command *cobra.Command, _ []string) error { return command.Help() }
		for _, shell := range completion.Commands() {
			shell.Example = "  credence completion " + shell.Name() + " > credence." + shell.Name()
		}
	}
}
