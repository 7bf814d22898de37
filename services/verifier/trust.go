package verifier

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/url"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/light"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/services/service"
)

const (
	trustFileVersion = 1
	// maxRenewInterval bounds how far behind the header on disk can be.
	maxRenewInterval = 10 * time.Minute
	renewRetry       = time.Second
	renewTimeout     = time.Minute
)

type trustFile struct {
	Version int         `json:"version"`
	Trust   light.Trust `json:"trust"`
}

// follower is the light client of one chain. It keeps its latest header on
// disk, so that a restart works after the configured one has expired.
type follower struct {
	cfg       Chain
	node      *chain.Client
	witnesses []*chain.Client
	path      string

	mu     sync.Mutex
	client *light.Client
	// failure is the result of the last renewal.
	failure error
}

func newFollower(cfg Chain, node *chain.Client, dataDir string) (*follower, error) {
	f := &follower{cfg: cfg, node: node, path: filepath.Join(dataDir, url.PathEscape(cfg.ID)+".json"), failure: errors.New("no header is verified yet")}
	for _, rpc := range cfg.Witnesses {
		witness, err := chain.New(chain.Config{ChainID: cfg.ID, RPC: rpc})
		if err != nil {
			return f, fmt.Errorf("a witness of %s: %w", cfg.ID, err)
		}
		f.witnesses = append(f.witnesses, witness)
	}
	saved, err := f.load()
	// A configured header that is newer than the saved one is the operator starting afresh.
	if err == nil && saved.Height >= cfg.TrustedHeight {
		saved.Period = cfg.TrustingPeriod
		f.client, err = light.New(node, saved, light.Options{Witnesses: f.witnesses})
	}
	return f, err
}

func (f *follower) close() {
	for _, witness := range f.witnesses {
		_ = witness.Close() // Nothing was written through it.
	}
}

// load returns the saved header, whose height is 0 if there is none.
func (f *follower) load() (light.Trust, error) {
	data, err := os.ReadFile(f.path)
	if errors.Is(err, fs.ErrNotExist) {
		return light.Trust{}, nil
	}
	if err != nil {
		return light.Trust{}, err
	}
	var file trustFile
	err = json.Unmarshal(data, &file)
	switch {
	case file.Version > trustFileVersion:
		return light.Trust{}, fmt.Errorf("%s has version %d, newer than this missived reads (%d); upgrade missived", f.path, file.Version, trustFileVersion)
	case err != nil || file.Trust.ChainID != f.cfg.ID:
		return light.Trust{}, fmt.Errorf("%s is damaged; delete it to start again from trusted_height", f.path)
	}
	return file.Trust, nil
}

// update returns the light client, brought up to the node's latest header.
func (f *follower) update(ctx context.Context) (*light.Client, light.Trust, error) {
	client, err := f.open(ctx)
	if err != nil {
		return nil, light.Trust{}, err
	}
	trust, err := client.Update(ctx)
	return client, trust, err
}

func (f *follower) open(ctx context.Context) (*light.Client, error) {
	f.mu.Lock()
	client := f.client
	f.mu.Unlock()
	if client != nil {
		return client, nil
	}
	hash, err := packet.ParseHash(f.cfg.TrustedHash)
	if err != nil {
		return nil, err
	}
	trust, err := light.Start(ctx, f.node, f.cfg.TrustedHeight, hash[:], f.cfg.TrustingPeriod)
	if err != nil {
		return nil, err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.client == nil {
		f.client, err = light.New(f.node, trust, light.Options{Witnesses: f.witnesses})
	}
	return f.client, err
}

// keepFresh renews and saves the trusted header until ctx ends, so that a chain with no traffic does not expire.
func (f *follower) keepFresh(ctx context.Context, log *slog.Logger) {
	interval, retry := min(f.cfg.TrustingPeriod/3, maxRenewInterval), renewRetry
	for {
		err := f.renew(ctx)
		f.mu.Lock()
		f.failure = err
		f.mu.Unlock()
		wait := interval
		if err == nil {
			retry = renewRetry
		} else if ctx.Err() == nil {
			wait, retry = min(retry, interval), min(2*retry, 30*renewRetry)
			log.Warn("cannot verify the latest header", "chain", f.cfg.ID, "error", chain.Reason(err))
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
	}
}

func (f *follower) renew(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, renewTimeout)
	defer cancel()
	_, trust, err := f.update(ctx)
	if err != nil {
		return err
	}
	data, err := json.MarshalIndent(trustFile{Version: trustFileVersion, Trust: trust}, "", "  ")
	if err != nil {
		return err
	}
	return service.WriteFile(f.path, append(data, '\n'), 0o600)
}

func (f *follower) ready(context.Context) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.failure
}
