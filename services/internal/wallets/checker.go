package wallets

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"log/slog"
	"strconv"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"golang.org/x/time/rate"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/identity"
	"github.com/missive-zone/missive/services/internal/ratelimit"
	"github.com/missive-zone/missive/services/service"
)

const (
	// rpcTimeout bounds all the calls of one check at one RPC.
	rpcTimeout = 8 * time.Second
	// The SDK asks several times while it signs. A verdict lasts no longer, as its block may be reorganised.
	cacheSize, cacheLife = 10_000, time.Minute
	burstSeconds         = 10
)

// Checker asks wallets through the configured RPCs. Its errors are gRPC statuses, and never a verdict.
type Checker struct {
	name    string
	chains  map[uint64][]*endpoint
	limiter *ratelimit.Shared
	cache   *lru.Cache[[sha256.Size]byte, verdict]
	log     *slog.Logger
	noisy   rate.Sometimes
	checks  *prometheus.CounterVec
}

type verdict struct {
	valid bool
	at    time.Time
}

// NewChecker contacts nobody. Name is the service's, such as "node".
func NewChecker(cfg Config, name string, rt *service.Runtime) (*Checker, error) {
	chains, err := cfg.endpoints()
	if err != nil {
		return nil, err
	}
	perSecond := cmp.Or(cfg.ChecksPerSecond, defaultChecksPerSecond)
	cache, _ := lru.New[[sha256.Size]byte, verdict](cacheSize) // fails only for a size below 1
	return &Checker{
		name: name, chains: chains, limiter: ratelimit.NewShared(float64(perSecond), burstSeconds*perSecond), cache: cache,
		log: rt.Log, noisy: rate.Sometimes{Interval: 10 * time.Second},
		checks: promauto.With(rt.Metrics).NewCounterVec(prometheus.CounterOpts{
			Name: "missive_" + name + "_wallet_checks_total", Help: "Checks of contract wallets' signatures at an RPC, by EVM chain and result.",
		}, []string{"chain", "result"}),
	}, nil
}

// AtBlock reports whether the wallet accepts the signature at the claim's block.
func (c *Checker) AtBlock(ctx context.Context, claim identity.ContractSignature) (bool, error) {
	if valid, known := c.recall(claim); known {
		return valid, nil
	}
	return c.ask(ctx, claim.ChainID, func(ctx context.Context, e *endpoint) (bool, error) {
		if _, err := e.head(ctx, claim.Block); err != nil {
			return false, err
		}
		return c.validate(ctx, e, claim)
	})
}

// AtHead is AtBlock for the chain's newest block, which it returns.
func (c *Checker) AtHead(ctx context.Context, claim identity.ContractSignature) (valid bool, block uint64, err error) {
	valid, err = c.ask(ctx, claim.ChainID, func(ctx context.Context, e *endpoint) (_ bool, err error) {
		if claim.Block, err = e.head(ctx, 0); err != nil {
			return false, err
		}
		return c.validate(ctx, e, claim)
	})
	return valid, claim.Block, err
}

// AtBoth reports whether the wallet accepts the signature at the claim's block, and
// still does. The signer chooses that block, so a former owner could name an old one.
func (c *Checker) AtBoth(ctx context.Context, claim identity.ContractSignature) (bool, error) {
	return c.ask(ctx, claim.ChainID, func(ctx context.Context, e *endpoint) (valid bool, err error) {
		now := claim
		if now.Block, err = e.head(ctx, claim.Block); err != nil {
			return false, err
		}
		if valid, err = c.validate(ctx, e, now); !valid {
			return false, err
		}
		return c.validate(ctx, e, claim)
	})
}

func (c *Checker) recall(claim identity.ContractSignature) (valid, known bool) {
	v, found := c.cache.Get(claim.Key())
	return v.valid, found && time.Since(v.at) < cacheLife
}

func (c *Checker) validate(ctx context.Context, e *endpoint, claim identity.ContractSignature) (bool, error) {
	if valid, known := c.recall(claim); known {
		return valid, nil
	}
	valid, err := e.validate(ctx, claim)
	if err == nil {
		c.cache.Add(claim.Key(), verdict{valid, time.Now()})
	}
	return valid, err
}

// ask runs a check at one RPC of the chain after another, until one gives a verdict.
func (c *Checker) ask(ctx context.Context, chainID uint64, check func(context.Context, *endpoint) (bool, error)) (valid bool, err error) {
	if len(c.chains[chainID]) == 0 {
		return false, status.Errorf(codes.Unavailable, "the %s has no RPC for EVM chain %d: its operator names one in wallets.rpcs", c.name, chainID)
	}
	if !c.limiter.Allow(ratelimit.Address(ctx), 1) {
		return false, status.Errorf(codes.ResourceExhausted, "the %s checks at most %g signatures of contract wallets a second: try again shortly", c.name, c.limiter.Limit())
	}
	reason := plainError("its RPC failed")
	for _, e := range c.chains[chainID] {
		attempt, cancel := context.WithTimeout(ctx, rpcTimeout)
		if err = e.confirm(attempt); err == nil {
			valid, err = check(attempt, e)
		}
		cancel()
		result := "failed"
		switch {
		case err == nil && valid:
			result = "valid"
		case err == nil:
			result = "invalid"
		case ctx.Err() != nil:
			return false, status.FromContextError(ctx.Err()).Err()
		case errors.As(err, &reason):
			result = "undecided"
		default:
			c.noisy.Do(func() {
				c.log.Warn("an EVM RPC failed: check wallets.rpcs", "chain", chainID, "entry", e.entry, "error", err)
			})
		}
		c.checks.WithLabelValues(strconv.FormatUint(chainID, 10), result).Inc()
		if err == nil {
			return valid, nil
		}
	}
	return false, status.Errorf(codes.Unavailable, "the %s cannot check a wallet on EVM chain %d: %s", c.name, chainID, reason)
}
