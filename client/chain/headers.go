package chain

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"

	cmtmath "github.com/cometbft/cometbft/libs/math"
	cmttypes "github.com/cometbft/cometbft/types"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"
)

const (
	// MaxHeaderSteps is the most headers that one call to Headers returns.
	MaxHeaderSteps = 16

	validatorsPerPage = 100 // the most that a node gives
	maxCachedSets     = 32
)

// validatorCache keeps validator sets by hash. They seldom change, so a header usually costs one request.
type validatorCache struct {
	mu   sync.Mutex
	sets map[string]*cmttypes.ValidatorSet
}

func (v *validatorCache) get(hash []byte) *cmttypes.ValidatorSet {
	v.mu.Lock()
	defer v.mu.Unlock()
	if set := v.sets[string(hash)]; set != nil {
		return set.Copy()
	}
	return nil
}

func (v *validatorCache) put(hash []byte, set *cmttypes.ValidatorSet) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.sets == nil || len(v.sets) >= maxCachedSets {
		v.sets = map[string]*cmttypes.ValidatorSet{}
	}
	v.sets[string(hash)] = set.Copy()
}

// SignedHeader returns the header at a height with its commit; 0 means the
// latest. It is checked for form only: its signatures are not.
func (c *Client) SignedHeader(ctx context.Context, height int64) (*cmttypes.SignedHeader, error) {
	var at *int64
	if height > 0 {
		at = &height
	}
	res, err := c.rpc.Commit(ctx, at)
	if err != nil {
		return nil, c.rpcError(err)
	}
	header := &res.SignedHeader
	if err := checkHeader(header, c.ChainID()); err != nil {
		return nil, fmt.Errorf("the node at %s sent a bad header: %w", c.host(), err)
	}
	if height > 0 && header.Height != height {
		return nil, fmt.Errorf("the node at %s sent header %d for %d", c.host(), header.Height, height)
	}
	return header, nil
}

// checkHeader adds to CometBFT's check of form what its signature checks would
// panic on: a block id or a time that cannot be encoded.
func checkHeader(header *cmttypes.SignedHeader, chainID string) error {
	if err := header.ValidateBasic(chainID); err != nil {
		return err
	}
	_, err := header.ToProto().Marshal()
	return cmp.Or(err, header.Commit.BlockID.ValidateBasic())
}

// LightBlock returns SignedHeader together with the validators that the header names.
func (c *Client) LightBlock(ctx context.Context, height int64) (*cmttypes.LightBlock, error) {
	header, err := c.SignedHeader(ctx, height)
	if err != nil {
		return nil, err
	}
	validators, err := c.Validators(ctx, header.Height, header.ValidatorsHash)
	if err != nil {
		return nil, err
	}
	return &cmttypes.LightBlock{SignedHeader: header, ValidatorSet: validators}, nil
}

// Validators returns the validator set of a height, which must have the given hash.
func (c *Client) Validators(ctx context.Context, height int64, hash []byte) (*cmttypes.ValidatorSet, error) {
	if set := c.validators.get(hash); set != nil {
		return set, nil
	}
	var all []*cmttypes.Validator
	for page, perPage := 1, validatorsPerPage; page <= cmttypes.MaxVotesCount/validatorsPerPage; page++ {
		res, err := c.rpc.Validators(ctx, &height, &page, &perPage)
		if err != nil {
			return nil, c.rpcError(err)
		}
		if all = append(all, res.Validators...); len(res.Validators) == 0 || len(all) >= min(res.Total, cmttypes.MaxVotesCount) {
			break
		}
	}
	set, got, err := validatorSet(all)
	if err != nil {
		return nil, fmt.Errorf("the node at %s sent bad validators for height %d: %w", c.host(), height, err)
	}
	if !bytes.Equal(got, hash) {
		return nil, fmt.Errorf("the node at %s sent validators for height %d that hash to %X, not %X", c.host(), height, got, hash)
	}
	c.validators.put(hash, set)
	return set, nil
}

// validatorSet builds a set from a node's answer, and hashes it. CometBFT panics
// on a repeated validator, a key of the wrong size and too high a total power.
func validatorSet(validators []*cmttypes.Validator) (set *cmttypes.ValidatorSet, hash []byte, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			set, err = nil, fmt.Errorf("%.200s", fmt.Sprint(cause))
		}
	}()
	if set, err = cmttypes.ValidatorSetFromExistingValidators(validators); err != nil {
		return nil, nil, err
	}
	return set, set.Hash(), nil
}

// Headers returns the headers that take an IBC client of this chain from the
// height that it trusts to the target (IBC draft §4.2). That is one header
// unless the validators changed by more than the trust level allows. After
// MaxHeaderSteps it stops short of the target: apply those and call again.
func (c *Client) Headers(ctx context.Context, trusted, target int64, trustLevel cmtmath.Fraction) ([]*ibctm.Header, error) {
	if trusted <= 0 || target <= trusted {
		return nil, fmt.Errorf("height %d is not above the trusted height %d", target, trusted)
	}
	from, err := c.SignedHeader(ctx, trusted)
	if err != nil {
		return nil, err
	}
	return c.HeadersFrom(ctx, trusted, from.NextValidatorsHash, target, trustLevel)
}

// HeadersFrom is Headers for a caller that has the trusted header's next
// validators hash, as a consensus state does. Where the validators are
// unchanged it works even though the node has pruned the trusted height.
func (c *Client) HeadersFrom(ctx context.Context, trusted int64, nextValidatorsHash []byte, target int64, trustLevel cmtmath.Fraction) ([]*ibctm.Header, error) {
	goal, err := c.LightBlock(ctx, target)
	if err != nil {
		return nil, err
	}
	var headers []*ibctm.Header
	for trusted < goal.Height && len(headers) < MaxHeaderSteps {
		validators, err := c.Validators(ctx, trusted+1, nextValidatorsHash)
		if err != nil {
			return nil, err
		}
		step := goal
		for floor := trusted; step.Height > trusted+1 && !vouches(validators, step, trustLevel); {
			middle := floor + (step.Height-floor)/2
			switch lower, err := c.LightBlock(ctx, middle); {
			case errors.Is(err, ErrPruned) && middle+1 < step.Height:
				floor = middle // A later block that the node still has may do.
			case err != nil:
				return nil, err
			default:
				step = lower
			}
		}
		header, err := c.IBCHeader(step, trusted, validators)
		if err != nil {
			return nil, err
		}
		headers = append(headers, header)
		trusted, nextValidatorsHash = step.Height, step.NextValidatorsHash
	}
	return headers, nil
}

// vouches reports whether enough of the trusted validators signed the block.
func vouches(trusted *cmttypes.ValidatorSet, block *cmttypes.LightBlock, trustLevel cmtmath.Fraction) bool {
	// A set signs its own block with more than two thirds of its power.
	if 3*trustLevel.Numerator <= 2*trustLevel.Denominator && bytes.Equal(trusted.Hash(), block.ValidatorsHash) {
		return true
	}
	return trusted.VerifyCommitLightTrusting(block.ChainID, block.Commit, trustLevel) == nil
}

// IBCHeader puts a block in the form that an IBC client verifies, given the
// height that the client trusts and the validators that follow that height.
func (c *Client) IBCHeader(block *cmttypes.LightBlock, trusted int64, trustedValidators *cmttypes.ValidatorSet) (*ibctm.Header, error) {
	validators, err := block.ValidatorSet.ToProto()
	if err != nil {
		return nil, err
	}
	previous, err := trustedValidators.ToProto()
	if err != nil {
		return nil, err
	}
	return &ibctm.Header{
		SignedHeader:      block.SignedHeader.ToProto(),
		ValidatorSet:      validators,
		TrustedHeight:     c.IBCHeight(trusted),
		TrustedValidators: previous,
	}, nil
}
