package verifier

import (
	"bytes"
	"cmp"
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
	"sync/atomic"
	"time"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/light"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/service"
)

const (
	trustFileVersion = 1
	// renewEvery is how soon a fork, a lost witness or a shorter unbonding period shows on a chain with no traffic.
	renewEvery = 10 * time.Second
	renewRetry = time.Second
	// saveEvery bounds how far behind the header on disk can be.
	saveEvery = 10 * time.Minute
)

type trustFile struct {
	Version int         `json:"version"`
	Trust   light.Trust `json:"trust"`
	// Cut says that the trust's period is the chain's limit, which the configuration cannot lengthen.
	Cut bool `json:"cut,omitempty"`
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
	// renewed is set once the trusting period has been compared with the chain's unbonding period.
	renewed atomic.Bool
	// failure is the result of the last renewal.
	failure task.Condition
	// saved is the header on disk, and savedAt when this process put it there. They belong to keepFresh.
	saved   light.Trust
	savedAt time.Time
}

func newFollower(cfg Chain, node *chain.Client, dataDir string) (*follower, error) {
	f := &follower{cfg: cfg, node: node, path: filepath.Join(dataDir, url.PathEscape(cfg.ID)+".json")}
	f.failure.Set(errors.New("no header is verified yet"))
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
		f.client, err = f.newClient(saved)
	}
	return f, err
}

func (f *follower) newClient(trust light.Trust) (*light.Client, error) {
	return light.New(f.node, trust, light.Options{Witnesses: f.witnesses, Period: f.cfg.TrustingPeriod})
}

func (f *follower) close() {
	for _, witness := range f.witnesses {
		_ = witness.Close() // Nothing was written through it.
	}
}

// load returns the saved header with the period that now applies. Its height is 0 if there is none.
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
	if !file.Cut || file.Trust.Period > f.cfg.TrustingPeriod {
		file.Trust.Period = f.cfg.TrustingPeriod
	}
	return file.Trust, nil
}

// update returns the light client, brought up to the node's latest header. With
// renew, and the first time, it also checks the trusting period.
func (f *follower) update(ctx context.Context, renew bool) (*light.Client, light.Trust, error) {
	client, err := f.open(ctx)
	if err != nil {
		return nil, light.Trust{}, err
	}
	advance := client.Update
	if renew || !f.renewed.Load() {
		advance = client.Renew
	}
	trust, err := advance(ctx)
	if err == nil {
		f.renewed.Store(true)
	}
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
	for _, witness := range f.witnesses {
		if !errors.Is(err, chain.ErrPruned) {
			break
		}
		trust, err = light.Start(ctx, witness, f.cfg.TrustedHeight, hash[:], f.cfg.TrustingPeriod)
	}
	if err != nil {
		return nil, err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.client == nil {
		f.client, err = f.newClient(trust)
	}
	return f.client, err
}

// keepFresh renews and saves the trusted header until ctx ends, so that a chain with no traffic does not expire.
func (f *follower) keepFresh(ctx context.Context, log *slog.Logger) {
	ownWitness := light.CheckWitnesses(ctx, f.cfg.ID, f.cfg.RPC, f.cfg.Witnesses)
	if ownWitness != nil {
		log.Warn("a witness confirms nothing", "chain", f.cfg.ID, "error", ownWitness)
	}
	var logged time.Time
	for retry := renewRetry; ; {
		wait, err := f.renew(ctx)
		if f.failure.Set(cmp.Or(err, ownWitness)); err == nil {
			retry, logged = renewRetry, time.Time{}
		} else if wait, retry = min(retry, wait), min(2*retry, renewEvery); ctx.Err() == nil && time.Since(logged) > time.Minute {
			logged = time.Now()
			log.Warn("cannot rely on the light client", "chain", f.cfg.ID, "error", chain.Reason(err))
		}
		if task.Pause(ctx, wait) != nil {
			return
		}
	}
}

// renew also returns how soon it is due again.
func (f *follower) renew(ctx context.Context) (time.Duration, error) {
	_, trust, err := f.update(ctx, true)
	if err != nil {
		return renewEvery, err
	}
	wait, cut := min(trust.Period/3, renewEvery), trust.Period < f.cfg.TrustingPeriod
	if time.Since(f.savedAt) >= min(trust.Period/3, saveEvery) || trust.Period != f.saved.Period || !bytes.Equal(trust.NextValidators, f.saved.NextValidators) {
		data, err := json.MarshalIndent(trustFile{Version: trustFileVersion, Trust: trust, Cut: cut}, "", "  ")
		if err == nil {
			err = service.WriteFile(f.path, append(data, '\n'), 0o600)
		}
		if err != nil {
			return wait, err
		}
		f.saved, f.savedAt = trust, time.Now()
	}
	if cut {
		return wait, fmt.Errorf("trusting_period is %s, which is not below the chain's unbonding period: set it to %s, which applies meanwhile", f.cfg.TrustingPeriod, trust.Period)
	}
	return wait, nil
}

func (f *follower) ready(context.Context) error { return f.failure.Get() }
