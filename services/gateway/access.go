package gateway

import (
	"context"
	"crypto/sha256"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/services/internal/ratelimit"
)

// bytesPerUnit makes a large envelope count as several, since fees grow with size.
const bytesPerUnit = 16 << 10

// access decides who may spend the gateway's funds.
type access struct {
	// byToken is keyed by a hash, so that a lookup's timing says nothing about a token.
	byToken   map[[sha256.Size]byte]*caller
	anonymous *caller
	total     *ratelimit.Shared // nil without a limit
}

type caller struct {
	name    string
	limit   RateLimit
	limiter *ratelimit.Limiter // nil without a limit
}

func newCaller(name string, limit RateLimit) *caller {
	c := &caller{name: name, limit: limit}
	if limit.PerSecond > 0 {
		c.limiter = ratelimit.New(limit.PerSecond, limit.Burst)
	}
	return c
}

func newAccess(cfg Config) *access {
	a := &access{byToken: map[[sha256.Size]byte]*caller{}}
	for _, client := range cfg.Clients {
		limit := cfg.RateLimit
		if client.PerSecond > 0 {
			limit.PerSecond = client.PerSecond
		}
		a.byToken[sha256.Sum256([]byte(strings.TrimSpace(client.Token)))] = newCaller(client.Name, limit)
	}
	if len(cfg.Clients) == 0 {
		a.anonymous = newCaller("anonymous", cfg.RateLimit)
	}
	if total := cfg.RateLimit.TotalPerSecond; total > 0 {
		a.total = ratelimit.NewShared(total, max(cfg.RateLimit.Burst, int(total*time.Minute.Seconds())))
	}
	return a
}

// spend takes units from the allowance that all callers share. It comes after
// admit and validation, so that what costs nothing uses none of it.
func (a *access) spend(ctx context.Context, name string, units int) error {
	if a.total == nil {
		return nil
	}
	if a.anonymous != nil {
		name = ratelimit.Address(ctx)
	}
	if a.total.Allow(name, units) {
		return nil
	}
	return status.Errorf(codes.ResourceExhausted, "too many envelopes from all clients: the gateway pays for %g a second, and %d at once", a.total.Limit(), a.total.Burst())
}

// admit identifies the caller and takes units from its allowance.
func (a *access) admit(ctx context.Context, units int) (name string, err error) {
	c, bucket := a.anonymous, ""
	if c == nil {
		if c, err = a.identify(ctx); err != nil {
			return "", err
		}
	} else if c.limiter != nil {
		bucket = ratelimit.Address(ctx)
	}
	switch {
	case c.limiter == nil || c.limiter.Allow(bucket, units):
		return c.name, nil
	case units > c.limit.Burst:
		return "", status.Errorf(codes.ResourceExhausted, "this publish counts as %d envelopes, and the limit is %d at once", units, c.limit.Burst)
	default:
		return "", status.Errorf(codes.ResourceExhausted, "too many envelopes: the limit is %g a second", c.limit.PerSecond)
	}
}

// authenticate refuses a caller that lacks a token, if the gateway has any.
func (a *access) authenticate(ctx context.Context) (err error) {
	if a.anonymous == nil {
		_, err = a.identify(ctx)
	}
	return err
}

// tokenOf returns the hash of the caller's token.
func tokenOf(ctx context.Context) (hash [sha256.Size]byte, err error) {
	values := metadata.ValueFromIncomingContext(ctx, "authorization")
	if len(values) == 0 {
		return hash, status.Error(codes.Unauthenticated, `this gateway needs a token: send "authorization: Bearer TOKEN"`)
	}
	token := strings.TrimSpace(values[0])
	if scheme, rest, found := strings.Cut(token, " "); found && strings.EqualFold(scheme, "bearer") {
		token = strings.TrimSpace(rest)
	}
	return sha256.Sum256([]byte(token)), nil
}

func (a *access) identify(ctx context.Context) (*caller, error) {
	token, err := tokenOf(ctx)
	if err != nil {
		return nil, err
	}
	c, ok := a.byToken[token]
	if !ok {
		return nil, status.Error(codes.Unauthenticated, "this gateway does not know the token")
	}
	return c, nil
}
