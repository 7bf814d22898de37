package gateway

import (
	"cmp"
	"context"
	"crypto/sha256"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/internal/ratelimit"
)

// bytesPerUnit makes a large envelope count as several, since fees grow with size.
const bytesPerUnit = 16 << 10

// anonymousName stands for the callers without a token, in metrics.
const anonymousName = "anonymous"

// access decides who may spend the gateway's funds. A reload replaces it whole.
type access struct {
	// byToken is keyed by a hash, so that a lookup's timing says nothing about a token.
	byToken map[[sha256.Size]byte]*client
	issuers []*issuer
	// anonymous is nil if every caller needs a token, and inboxes if such a caller may register any.
	anonymous *client
	inboxes   inboxList
	clients   []*client
	rateLimit RateLimit
	total     *ratelimit.Shared // nil without a limit
}

// client is one table of the configuration. Its limits apply to each of its subjects.
type client struct {
	name    string
	limit   RateLimit
	limiter *ratelimit.Limiter // nil without a limit
	budget  float64            // in coins a day, or 0 for none
}

// caller is whoever makes a publish.
type caller struct {
	*client
	access *access
	// subject is a JWT's, or the address of a caller without a token. A static token has none.
	subject string
}

func (c caller) key() string { return c.name + "\x00" + c.subject }

// newAccess reads the files that cfg names. What earlier, which may be nil, has counted stays counted.
func newAccess(cfg Config, earlier *access) (a *access, err error) {
	earlier = cmp.Or(earlier, new(access))
	a = &access{byToken: map[[sha256.Size]byte]*client{}, rateLimit: cfg.RateLimit}
	add := func(name string, perSecond float64, budget uint64) *client {
		c := &client{name: name, limit: cfg.RateLimit, budget: float64(budget)}
		c.limit.PerSecond, c.limit.TotalPerSecond = cmp.Or(perSecond, c.limit.PerSecond), 0
		if i := slices.IndexFunc(earlier.clients, func(old *client) bool { return old.name == name && old.limit == c.limit }); i >= 0 {
			c.limiter = earlier.clients[i].limiter
		} else if c.limit.PerSecond > 0 {
			c.limiter = ratelimit.New(c.limit.PerSecond, c.limit.Burst)
		}
		a.clients = append(a.clients, c)
		return c
	}
	for _, table := range cfg.Clients {
		c := add(table.Name, table.PerSecond, table.DailyBudget)
		if table.Issuer == "" {
			a.byToken[sha256.Sum256([]byte(strings.TrimSpace(table.Token)))] = c
			continue
		}
		next, err := newIssuer(table, c, earlier.issuers)
		if err != nil {
			return nil, err
		}
		a.issuers = append(a.issuers, next)
	}
	if cfg.servesAnybody() {
		a.anonymous = add(anonymousName, cfg.Anonymous.PerSecond, cfg.Anonymous.DailyBudget)
	}
	if a.inboxes, err = readInboxes(cfg.Anonymous.InboxesFile); err != nil {
		return nil, err
	}
	if total := cfg.RateLimit.TotalPerSecond; cfg.RateLimit == earlier.rateLimit {
		a.total = earlier.total
	} else if total > 0 {
		a.total = ratelimit.NewShared(total, max(cfg.RateLimit.Burst, int(total*time.Minute.Seconds())))
	}
	return a, nil
}

// share takes units from the allowance that all callers have together. It comes
// after admit and validation, so that what costs nothing uses none of it.
func (c caller) share(units int) error {
	total := c.access.total
	if total == nil || total.Allow(c.key(), units) {
		return nil
	}
	return status.Errorf(codes.ResourceExhausted, "too many envelopes from all clients: the gateway pays for %g a second, and %d at once", total.Limit(), total.Burst())
}

// mayRegister holds a caller without a token to the list of inboxes.
func (c caller) mayRegister(items []*item) error {
	if c.client != c.access.anonymous || c.access.inboxes == nil {
		return nil
	}
	for _, it := range items {
		if inbox := it.client.Topic[1:]; it.client.Kind == envelope.KindIdentityUpdate && !c.access.inboxes[string(inbox)] {
			return status.Errorf(codes.PermissionDenied, "this gateway registers only the inboxes on its list, and %x is not among them", []byte(inbox))
		}
	}
	return nil
}

// admit identifies the caller and takes units from its allowance.
func (a *access) admit(ctx context.Context, units int) (caller, error) {
	c, err := a.identify(ctx)
	switch {
	case err != nil || c.limiter == nil || c.limiter.Allow(c.subject, units):
		return c, err
	case units > c.limit.Burst:
		return c, status.Errorf(codes.ResourceExhausted, "this publish counts as %d envelopes, and the limit is %d at once", units, c.limit.Burst)
	default:
		return c, status.Errorf(codes.ResourceExhausted, "too many envelopes: the limit is %g a second", c.limit.PerSecond)
	}
}

// bearer returns the caller's token.
func bearer(ctx context.Context) (string, error) {
	values := metadata.ValueFromIncomingContext(ctx, "authorization")
	if len(values) == 0 {
		return "", status.Error(codes.Unauthenticated, `this gateway needs a token: send "authorization: Bearer TOKEN"`)
	}
	token := strings.TrimSpace(values[0])
	if scheme, rest, found := strings.Cut(token, " "); found && strings.EqualFold(scheme, "bearer") {
		token = strings.TrimSpace(rest)
	}
	return token, nil
}

// identify refuses a bad token even where none is needed, so that its app renews it.
func (a *access) identify(ctx context.Context) (caller, error) {
	token, err := bearer(ctx)
	if a.anonymous != nil && (err != nil || len(a.clients) == 1) {
		return caller{a.anonymous, a, ratelimit.Address(ctx)}, nil
	}
	if err != nil {
		return caller{}, err
	}
	if c, found := a.byToken[sha256.Sum256([]byte(token))]; found {
		return caller{c, a, ""}, nil
	}
	if len(a.issuers) == 0 || strings.Count(token, ".") != 2 {
		return caller{}, status.Error(codes.Unauthenticated, "this gateway does not know the token")
	}
	c, subject, err := verifyJWT(ctx, a.issuers, token)
	return caller{c, a, subject}, err
}
