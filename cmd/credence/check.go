package main

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/credence/credence/config"
)

func configCommand() *cobra.Command {
	check := &cobra.Command{
		Use:   "check",
		Short: "Check the settings without starting",
		Long: "Check the settings as serve does, with the key and certificate files that they name.\n" +
			"It connects to nothing, listens nowhere and writes nothing, so it can run beside a server.",
		Example: "  credence config check --config credence.yaml",
		Args:    cobra.NoArgs,
		RunE:    checkSettings,
	}
	config.AddFlags(check.Flags())
	command := &cobra.Command{
		Use: "config", Short: "Work with the server's settings", Example: check.Example, Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error { return command.Help() },
	}
	command.AddCommand(check)
	return command
}

func checkSettings(command *cobra.Command, _ []string) error {
	settings, err := config.Load(command.Flags(), os.Environ())
	if err != nil {
		return err
	}
	options, err := storeOptions(settings, nil)
	if err != nil {
		return err
	}
	var source string
	if options.MasterKey, source, err = readMasterKey(settings); errors.Is(err, fs.ErrNotExist) {
		err = mayGenerateKey(settings, source)
		options.MasterKey, source = []byte(rand.Text() + rand.Text())[:masterKeyBytes], source+", which the first start generates"
	}
	if err != nil {
		return err
	}
	if err := options.Check(); err != nil {
		return err
	}
	// The protocols read their own key files, and have rules of their own.
	publicURL := cmp.Or(settings.HTTP.PublicURL, "http://"+settings.HTTP.Listen)
	if _, err := newServices(command.Context(), settings, publicURL, nil, newLogger(settings, command.ErrOrStderr())); err != nil {
		return err
	}
	_, err = fmt.Fprintf(command.OutOrStdout(), "The settings are valid. The master key comes from %s.\n", source)
	return err
}
