package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/credence/credence/config"
	"github.com/credence/credence/store"
)

const (
	masterKeyFile  = "master.key"
	masterKeyBytes = 32

	// Redis often starts together with the service, and takes time to load.
	storeWait  = 10 * time.Second
	storeRetry = 250 * time.Millisecond
)

// storeOptions leaves the master key to its caller.
func storeOptions(settings *config.Config, log *slog.Logger) (options store.Options, err error) {
	s := settings.Store
	options = store.Options{
		URL: string(s.URL), Dir: settings.DataDir, WaitReplicas: s.WaitReplicas,
		SentinelUser: s.Sentinel.User, SentinelPassword: string(s.Sentinel.Password),
		Timeout: s.Timeout, HistoryRetention: settings.History.Retention, Log: log,
	}
	if settings.PreviousMasterKey != "" {
		if options.PreviousMasterKey, err = decodeKey([]byte(settings.PreviousMasterKey), "the setting previous_master_key"); err != nil {
			return options, err
		}
	}
	options.TLS, err = s.TLSConfig()
	return options, err
}

func openStore(ctx context.Context, settings *config.Config, log *slog.Logger) (*store.Store, error) {
	options, err := storeOptions(settings, log)
	if err != nil {
		return nil, err
	}
	key, source, generated, err := masterKey(settings)
	if err != nil {
		return nil, err
	}
	options.MasterKey = key
	st, err := store.Open(ctx, options)
	if options.URL != "" && errors.Is(err, store.ErrUnavailable) {
		log.Warn("waiting for the store", "timeout", storeWait, "error", err)
		for deadline := time.Now().Add(storeWait); errors.Is(err, store.ErrUnavailable) && time.Now().Before(deadline) && ctx.Err() == nil; {
			time.Sleep(storeRetry)
			st, err = store.Open(ctx, options)
		}
	}
	switch {
	case errors.Is(err, store.ErrWrongKey) && generated:
		// The new key has sealed nothing, and would only be mistaken for the real one.
		return nil, errors.Join(fmt.Errorf("%w; set master_key to the key of the server that created this store", err), os.Remove(source))
	case errors.Is(err, store.ErrWrongKey):
		return nil, fmt.Errorf("%w; the key came from %s", err, source)
	case err != nil:
		return nil, fmt.Errorf("opening the store: %w", err)
	case generated:
		log.Info("generated the master key; keep a copy, since nothing can be read without it", "file", source)
	}
	return st, nil
}

// masterKey is readMasterKey that generates the key at the first start.
func masterKey(settings *config.Config) (key []byte, source string, generated bool, err error) {
	if key, source, err = readMasterKey(settings); !errors.Is(err, fs.ErrNotExist) {
		return key, source, false, err
	}
	if err := mayGenerateKey(settings, source); err != nil {
		return nil, "", false, err
	}
	if generated, err = createMasterKey(source); err != nil {
		return nil, "", false, fmt.Errorf("the master key in data_dir: %w", err)
	}
	key, source, err = readMasterKey(settings)
	return key, source, generated, err
}

func mayGenerateKey(settings *config.Config, path string) error {
	switch {
	case settings.PreviousMasterKey != "":
		return errors.New("previous_master_key needs master_key, the key that replaces it")
	case settings.Store.URL == "" && store.Exists(settings.DataDir):
		return fmt.Errorf("the store in %s has lost its master key: put %s back, or set master_key", settings.DataDir, path)
	}
	return nil
}

// readMasterKey returns the configured key, or else the one in the data directory.
func readMasterKey(settings *config.Config) (key []byte, source string, err error) {
	text, source := []byte(settings.MasterKey), "the setting master_key"
	if len(text) == 0 {
		source = filepath.Join(settings.DataDir, masterKeyFile)
		if text, err = os.ReadFile(source); err != nil {
			return nil, source, fmt.Errorf("the master key in data_dir: %w", err)
		}
	}
	key, err = decodeKey(text, source)
	return key, source, err
}

func decodeKey(text []byte, source string) ([]byte, error) {
	key, err := base64.StdEncoding.DecodeString(string(bytes.TrimSpace(text)))
	if err != nil || len(key) != masterKeyBytes {
		return nil, fmt.Errorf("the master key in %s is not %d bytes in Base64", source, masterKeyBytes)
	}
	return key, nil
}

// createMasterKey puts a new key on the disk, whole or not at all, before it
// seals anything. It reports false if another process was first.
func createMasterKey(path string) (bool, error) {
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return false, err
	}
	file, err := os.CreateTemp(dir, masterKeyFile+".*") // for its owner only
	if err != nil {
		return false, err
	}
	defer func() { _ = os.Remove(file.Name()) }()
	key := make([]byte, masterKeyBytes)
	_, _ = rand.Read(key) // never fails
	_, err = fmt.Fprintln(file, base64.StdEncoding.EncodeToString(key))
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return false, err
	}
	// Unlike a rename, a link never replaces a key that is there.
	if err := os.Link(file.Name(), path); errors.Is(err, fs.ErrExist) {
		return false, nil
	} else if err != nil {
		return false, fmt.Errorf("%w; if this file system has no hard links, set master_key", err)
	}
	if runtime.GOOS == "windows" { // which cannot sync a directory
		return true, nil
	}
	handle, err := os.Open(dir)
	if err != nil {
		return false, err
	}
	return true, errors.Join(handle.Sync(), handle.Close())
}
