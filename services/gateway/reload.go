package gateway

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/service"
)

// reloadPause is the pause between looks at the files. A change counts once two in a row have seen it,
// so that a file is not taken while it is being written.
const reloadPause = time.Second

var errWouldOpen = errors.New("it has no [[client]] left, which would open the gateway to anybody; if you mean that, set anonymous.allow")

// reloader keeps who may publish in step with the files. Every other setting needs a restart.
type reloader struct {
	*gateway
	// reread may be nil. Then only the files that the configuration names are followed.
	reread        func(into any) error
	applied, seen [sha256.Size]byte
	// refusedAt is when what was seen last failed.
	refusedAt time.Time
	// failure is why the files do not count, and keysFailure why an issuer's URL did not answer.
	failure, keysFailure task.Condition
}

// followAccess reloads until ctx ends.
func (g *gateway) followAccess(ctx context.Context, rt *service.Runtime) {
	r := &reloader{gateway: g, reread: rt.Reread}
	rt.ReadyWhen("issuers", func(context.Context) error {
		for _, i := range g.access.Load().issuers {
			if i.keys.current.Load() == nil {
				return fmt.Errorf("the keys of client %q have not been fetched yet; the log says why", i.name)
			}
		}
		return nil
	})
	defer task.Spawn(ctx, func(ctx context.Context) {
		for r.refreshKeys(ctx); task.Rest(ctx, reloadPause) == nil; {
			r.refreshKeys(ctx)
		}
	})()
	for task.Rest(ctx, reloadPause) == nil {
		err := r.look(ctx)
		if was := r.failure.Get(); err != nil && (was == nil || was.Error() != err.Error()) {
			g.log.Error("the changed configuration is not in use; the clients stay as they were", "error", err)
		}
		r.failure.Set(err)
		g.metrics.reloadFailed.Set(map[bool]float64{true: 1}[err != nil])
	}
}

func (r *reloader) look(ctx context.Context) error {
	cfg := r.cfg
	if r.reread != nil {
		cfg = DefaultConfig()
		if err := r.reread(&cfg); err != nil {
			return err
		}
	}
	digest := accessDigest(cfg)
	steady := digest == r.seen
	if r.seen = digest; digest == r.applied {
		return nil
	} else if !steady {
		r.refusedAt = time.Time{}
		return r.failure.Get()
	}
	current := r.access.Load()
	if len(cfg.Clients) == 0 && !cfg.Anonymous.Allow && (current.anonymous == nil || len(current.clients) > 1) {
		return errWouldOpen
	}
	if time.Since(r.refusedAt) < keysRetry {
		return r.failure.Get()
	}
	next, err := newAccess(cfg, current)
	if err == nil {
		err = next.fetchNewKeys(ctx, current)
	}
	if err != nil {
		r.refusedAt = time.Now()
		return err
	}
	if r.access.Store(next); r.applied != [sha256.Size]byte{} {
		r.log.Info("reloaded who may publish", "clients", len(cfg.Clients), "anybody", cfg.servesAnybody())
	}
	r.applied = digest
	return nil
}

// fetchNewKeys tries each URL that is not in use yet. A mistyped one would lock its users out, and fail readiness.
func (a *access) fetchNewKeys(ctx context.Context, current *access) error {
	for _, i := range a.issuers {
		if slices.ContainsFunc(current.issuers, func(old *issuer) bool { return old.keys == i.keys }) {
			continue
		}
		if err := i.keys.refresh(ctx, keysFresh); err != nil {
			return fmt.Errorf("keys_url of client %q: %w", i.name, err)
		}
	}
	return nil
}

// accessDigest changes with anything that newAccess reads. It goes by the size and time of a file.
func accessDigest(cfg Config) [sha256.Size]byte {
	text := fmt.Appendf(nil, "%#v %#v %#v", cfg.Clients, cfg.Anonymous, cfg.RateLimit)
	paths := []string{cfg.Anonymous.InboxesFile}
	for _, c := range cfg.Clients {
		paths = append(paths, c.KeysFile)
	}
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil {
			text = fmt.Append(text, path, info.Size(), info.ModTime().UnixNano())
		}
	}
	return sha256.Sum256(text)
}

func (r *reloader) refreshKeys(ctx context.Context) {
	var failures error
	for _, i := range r.access.Load().issuers {
		if err := i.keys.refresh(ctx, keysFresh); err != nil {
			failures = errors.Join(failures, fmt.Errorf("client %q: %w", i.name, err))
		}
	}
	if failures != nil && r.keysFailure.Get() == nil {
		r.log.Warn("cannot fetch keys_url; the last keys stay in use", "error", failures)
	}
	r.keysFailure.Set(failures)
}
