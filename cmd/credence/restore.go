package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/credence/credence/config"
	"github.com/credence/credence/store"
)

func restoreCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "restore FILE",
		Short: "Fill an empty store from a backup",
		Long: "Fill an empty store from a backup, while no server runs on it. It takes the settings of serve,\n" +
			"and needs the master key that sealed the backup, as master_key or previous_master_key.",
		Example: "  credence restore credence.backup --store-url redis://127.0.0.1:6379\n  credence restore credence.backup --check",
		Args:    cobra.ExactArgs(1),
		RunE:    restore,
	}
	config.AddFlags(command.Flags())
	command.Flags().Bool("check", false, "only check that the backup is whole and that the key opens it")
	return command
}

func restore(command *cobra.Command, args []string) error {
	settings, err := config.Load(command.Flags(), os.Environ())
	if err != nil {
		return err
	}
	options, err := storeOptions(settings, newLogger(settings, command.ErrOrStderr()))
	if err != nil {
		return err
	}
	var source string
	if options.MasterKey, source, err = readMasterKey(settings); errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("there is no master key: set master_key to the one that sealed the backup, or copy its file to %s", source)
	} else if err != nil {
		return err
	}
	file, err := os.Open(args[0])
	if err != nil {
		return err
	}
	defer file.Close()

	var summary store.Summary
	done := "Restored"
	if checkOnly, _ := command.Flags().GetBool("check"); checkOnly {
		done = "Checked"
		summary, err = store.CheckBackup(command.Context(), options, file)
	} else {
		summary, err = store.Restore(command.Context(), options, file)
	}
	switch {
	case errors.Is(err, store.ErrWrongKey):
		return fmt.Errorf("%w; the key came from %s, and an older one can be given as previous_master_key", err, source)
	case errors.Is(err, store.ErrNotEmpty):
		return fmt.Errorf("%w; restore into a new data_dir or an empty Redis database, before any server starts on it", err)
	case errors.Is(err, store.ErrUnavailable):
		return fmt.Errorf("%w; run the same command again to finish", err)
	case err != nil:
		return err
	}
	_, err = fmt.Fprintf(command.OutOrStdout(), "%s the backup of %s: %d records, and %d that were damaged when it was taken.\n",
		done, summary.Taken.Format(time.RFC3339), summary.Records, summary.Damaged)
	return err
}
