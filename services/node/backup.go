package node

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/ethereum/go-ethereum/common"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/node/internal/archive"
	"github.com/missive-zone/missive/services/node/store"
)

// Backup writes a node's store, as it stands, to a new file, and returns the
// number of envelopes. The node may be running. The key is not in the file.
func Backup(ctx context.Context, cfg Config, path string) (envelopes int, err error) {
	if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
		return 0, fmt.Errorf("%s exists, and a backup never replaces a file", path)
	}
	snapshot, err := follower.Storage(cfg.Storage).OpenSnapshot(ctx)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, snapshot.Close()) }()
	if _, err := snapshot.Get(ctx, keyIdentity); errors.Is(err, store.ErrNotFound) {
		return 0, errors.New("no node has run on this store: check storage.dir and storage.postgres")
	}
	file, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".*.part")
	if err != nil {
		return 0, err
	}
	defer os.Remove(file.Name())
	envelopes, err = archive.Write(ctx, file, snapshot)
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return 0, err
	}
	if err := os.Rename(file.Name(), path); err != nil {
		return 0, err
	}
	folder, err := os.Open(filepath.Dir(path))
	if err != nil {
		return 0, err
	}
	return envelopes, errors.Join(folder.Sync(), folder.Close())
}

// Restore fills an empty store from a backup, and returns the number of envelopes.
// It marks the store, so that the node hears from every peer before it signs.
// If it is interrupted, the node refuses to start until it has been run again.
func Restore(ctx context.Context, cfg Config, path string) (envelopes int, err error) {
	file, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return 0, err
	}
	backup, err := archive.Open(file, info.Size())
	if err == nil {
		err = checkOwner(ctx, cfg, backup)
	}
	if err != nil {
		return 0, fmt.Errorf("%s cannot be restored: %w", path, err)
	}
	s, err := follower.Storage(cfg.Storage).Open(ctx, slog.New(slog.DiscardHandler))
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	return restore(ctx, s, backup)
}

// checkOwner refuses a backup on which the node would not start.
func checkOwner(ctx context.Context, cfg Config, backup *archive.Archive) error {
	key, err := loadKey(cfg)
	if err != nil {
		return err
	}
	var stored identity
	err = backup.Each(ctx, func(c archive.Chunk) error {
		for _, record := range c.Records {
			if bytes.Equal(record.Key, keyIdentity) {
				return json.Unmarshal(record.Value, &stored)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	return stored.admits(identityOf(cfg, key))
}

func restore(ctx context.Context, s store.Store, backup *archive.Archive) (envelopes int, err error) {
	if err := beginRestore(ctx, s, backup.Sum); err != nil {
		return 0, err
	}
	// The identity comes last, so that an unfinished store is never taken for a node's, or backed up.
	last := []store.Pair{{Key: keyRecovered, Value: []byte("false")}, follower.Doubted(), {Key: keyRestoring}}
	err = backup.Each(ctx, func(c archive.Chunk) error {
		for i, record := range c.Records {
			if bytes.Equal(record.Key, keyIdentity) {
				last, c.Records[i].Value = append(last, record), nil
			}
		}
		for i := range c.Envelopes {
			if e := &c.Envelopes[i]; len(e.Payer) > 0 {
				o, err := envelope.ParseOriginator(e.Bytes)
				if err != nil {
					return fmt.Errorf("envelope %d:%d: %w", e.Originator, e.Sequence, err)
				}
				e.Digest = follower.DigestOf(common.BytesToAddress(e.Payer), o.Payer.Client.Bytes)
			}
		}
		if envelopes += len(c.Envelopes); len(c.Envelopes) > 0 {
			return s.Append(ctx, c.Envelopes)
		}
		return s.Write(ctx, c.Records...)
	})
	if err != nil {
		return 0, err
	}
	return envelopes, s.Write(ctx, last...)
}

// beginRestore takes an empty store, or one that holds a part of the same backup.
func beginRestore(ctx context.Context, s store.Store, sum []byte) error {
	switch begun, err := s.Get(ctx, keyRestoring); {
	case bytes.Equal(begun, sum):
		return nil
	case err == nil:
		return errors.New("the store holds a part of another backup: restore that one, or use an empty store")
	case !errors.Is(err, store.ErrNotFound):
		return err
	}
	// Whatever has run on a store has left a record there.
	records, err := s.Scan(ctx, nil, nil, 1)
	if err != nil {
		return err
	}
	if len(records) > 0 {
		return errors.New("the store is not empty, and a restore never replaces data: name a new storage.dir or an empty database")
	}
	return s.Write(ctx, store.Pair{Key: keyRestoring, Value: sum})
}
