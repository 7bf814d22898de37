package light

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/cometbft/cometbft/crypto/tmhash"
	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	cmtmath "github.com/cometbft/cometbft/libs/math"
	cmtlight "github.com/cometbft/cometbft/light"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/missive-zone/missive/client/chain"
)

const (
	// DefaultTrustingPeriod is two thirds of the default unbonding period.
	DefaultTrustingPeriod = 14 * 24 * time.Hour
	// DefaultMaxAge is how old the header behind an answer may be.
	DefaultMaxAge = 10 * time.Minute

	maxClockDrift = time.Minute
)

// trustLevel is the draft's: more than two thirds of the trusted validators sign each later header.
var trustLevel = cmtmath.Fraction{Numerator: 2, Denominator: 3}

var (
	// ErrUnproven means that a node's answer failed verification: the node is lying or broken.
	ErrUnproven = errors.New("the node's answer does not verify")
	// ErrExpired means that the trusted header is past its trusting period.
	ErrExpired = errors.New("the trusted header has expired")
	// ErrStale means that the node's latest header is genuine but old, so its answers may be out of date.
	ErrStale = errors.New("the node is behind")
	// ErrFork means that a witness holds another header at the same height.
	ErrFork = errors.New("the nodes disagree")
)

// Trust is what a client believes of a chain: the essentials of one header.
// Keep the latest, from Client.Trust, to carry on in a later run.
type Trust struct {
	ChainID            string            `json:"chain_id"`
	Height             int64             `json:"height"`
	Time               time.Time         `json:"time"`
	AppHash            cmtbytes.HexBytes `json:"app_hash"`
	NextValidatorsHash cmtbytes.HexBytes `json:"next_validators_hash"`
	// NextValidators is the encoded set with that hash, for a node that no longer has it. It may be empty.
	NextValidators []byte `json:"next_validators,omitempty"`
	// Period is how long after Time the header can vouch for a later one. It must be below the unbonding period.
	Period time.Duration `json:"period_ns"`
}

// Expires returns the time by which the trust must have been renewed.
func (t Trust) Expires() time.Time { return t.Time.Add(t.Period) }

func (t Trust) at(header *cmttypes.Header) Trust {
	if !bytes.Equal(t.NextValidatorsHash, header.NextValidatorsHash) {
		t.NextValidators = nil
	}
	t.Height, t.Time, t.AppHash, t.NextValidatorsHash = header.Height, header.Time, header.AppHash, header.NextValidatorsHash
	return t
}

// Options tune a client. The zero value is usable.
type Options struct {
	// MaxAge bounds how far behind a node may be. The default is DefaultMaxAge.
	MaxAge time.Duration
	// Witnesses are other nodes of the chain. Each must hold every header that
	// the client accepts, which exposes a fork signed by the validators themselves.
	Witnesses []*chain.Client
	// Period is the trusting period that Renew goes back to once the unbonding period allows it. The default is the trust's own.
	Period time.Duration
}

// Client verifies one chain. It is safe for concurrent use.
type Client struct {
	node *chain.Client
	opts Options

	mu    sync.Mutex
	trust Trust
}

// Start returns the trust that follows from the hash of the header at a height.
// The hash must come from somewhere other than the node. With a period of 0 it
// uses DefaultTrustingPeriod.
func Start(ctx context.Context, node *chain.Client, height int64, hash []byte, period time.Duration) (Trust, error) {
	if height <= 0 || period < 0 {
		return Trust{}, errors.New("the trusted height and the trusting period must be above zero")
	}
	// A node can make up a header that has no hash, and so would match an empty one.
	if len(hash) != tmhash.Size {
		return Trust{}, fmt.Errorf("the trusted hash has %d bytes, not %d", len(hash), tmhash.Size)
	}
	header, err := node.SignedHeader(ctx, height)
	if err != nil {
		return Trust{}, err
	}
	if !bytes.Equal(header.Hash(), hash) {
		return Trust{}, fmt.Errorf("%w: its header %d of %s has hash %s, not %X", ErrUnproven, height, node.ChainID(), header.Hash(), hash)
	}
	trust := Trust{ChainID: node.ChainID(), Period: cmp.Or(period, DefaultTrustingPeriod)}.at(header.Header)
	return trust.withValidators(ctx, node), trust.check(time.Now())
}

func (t Trust) check(now time.Time) error {
	if !t.Expires().After(now) {
		return fmt.Errorf("%w: header %d of %s was good until %s; start again from a recent one",
			ErrExpired, t.Height, t.ChainID, t.Expires().UTC().Format(time.RFC3339))
	}
	return nil
}

// New returns a client that reads from node and believes only what follows from trust.
func New(node *chain.Client, trust Trust, opts Options) (*Client, error) {
	if node.ChainID() != trust.ChainID {
		return nil, fmt.Errorf("%w: the trusted header is of %q, the node of %q", chain.ErrWrongChain, trust.ChainID, node.ChainID())
	}
	opts.MaxAge = cmp.Or(opts.MaxAge, DefaultMaxAge)
	return &Client{node: node, opts: opts, trust: trust}, nil
}

// Trust returns the latest header that the client has verified.
func (c *Client) Trust() Trust {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.trust
}

// Update verifies the node's latest header and returns the new trust.
func (c *Client) Update(ctx context.Context) (Trust, error) {
	trust := c.Trust()
	if err := trust.check(time.Now()); err != nil {
		return Trust{}, err
	}
	latest, err := c.node.SignedHeader(ctx, 0)
	if err != nil {
		return Trust{}, err
	}
	for trust.Height < latest.Height {
		if trust, err = c.advance(ctx, trust, latest); err != nil {
			return Trust{}, err
		}
	}
	if err := c.crossCheck(ctx, trust); err != nil {
		return Trust{}, err
	}
	trust = c.adopt(trust.withValidators(ctx, append([]*chain.Client{c.node}, c.opts.Witnesses...)...))
	if age := time.Since(trust.Time); age > c.opts.MaxAge {
		return Trust{}, fmt.Errorf("%w: its latest header of %s, %d, is %s old and the limit is %s",
			ErrStale, trust.ChainID, trust.Height, age.Round(time.Second), c.opts.MaxAge)
	}
	return trust, nil
}

// adopt keeps a verified header unless another call has gone further, and returns it with the period that now applies.
func (c *Client) adopt(trust Trust) Trust {
	c.mu.Lock()
	defer c.mu.Unlock()
	if trust.Period = c.trust.Period; trust.Height >= c.trust.Height {
		c.trust = trust
	}
	return trust
}

// advance verifies one run of headers towards the target.
func (c *Client) advance(ctx context.Context, trust Trust, target *cmttypes.SignedHeader) (Trust, error) {
	headers, err := c.headers(ctx, trust, target)
	if err != nil {
		return Trust{}, err
	}
	for _, step := range headers {
		header, headerErr := cmttypes.SignedHeaderFromProto(step.SignedHeader)
		validators, validatorsErr := cmttypes.ValidatorSetFromProto(step.ValidatorSet)
		trusted, trustedErr := cmttypes.ValidatorSetFromProto(step.TrustedValidators)
		err := cmp.Or(headerErr, validatorsErr, trustedErr)
		if err == nil && !bytes.Equal(trusted.Hash(), trust.NextValidatorsHash) {
			err = errors.New("the validators are not the trusted ones")
		}
		if err == nil {
			from := &cmttypes.SignedHeader{Header: &cmttypes.Header{
				ChainID: trust.ChainID, Height: trust.Height, Time: trust.Time, NextValidatorsHash: trust.NextValidatorsHash,
			}}
			err = cmtlight.Verify(from, trusted, header, validators, trust.Period, time.Now(), maxClockDrift, trustLevel)
		}
		if err != nil {
			return Trust{}, fmt.Errorf("%w: header %d of %s: %w", ErrUnproven, step.Header.Height, trust.ChainID, err)
		}
		trust = trust.at(header.Header)
	}
	return trust, nil
}

// Get returns the proven value of a key in a module's store, nil if the key is
// proven absent, and the height of the header that proves it.
func (c *Client) Get(ctx context.Context, store string, key []byte) ([]byte, int64, error) {
	trust, err := c.Update(ctx)
	if err != nil {
		return nil, 0, err
	}
	value, err := c.GetAt(ctx, trust, store, key)
	return value, trust.Height, err
}

// GetAt is Get under a header that Update returned, so that several keys can be read from one state.
func (c *Client) GetAt(ctx context.Context, trust Trust, store string, key []byte) ([]byte, error) {
	proof, err := c.node.Prove(ctx, trust.Height, store, key)
	if err != nil {
		return nil, err
	}
	if err := verify(trust.AppHash, store, key, proof); err != nil {
		return nil, fmt.Errorf("%w: its proof does not lead to header %d of %s", ErrUnproven, trust.Height, trust.ChainID)
	}
	return proof.Value, nil
}
