package light

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"

	"github.com/missive-zone/missive/client/chain"
)

// holding returns the trust with a validator set, if that is the one that it names.
func (t Trust) holding(set *cmttypes.ValidatorSet) Trust {
	if !bytes.Equal(set.Hash(), t.NextValidatorsHash) {
		return t
	}
	if encoded, err := set.ToProto(); err == nil {
		t.NextValidators, _ = encoded.Marshal() // Without them the trust works as it did.
	}
	return t
}

// withValidators is holding, with the set from the first node that has it.
func (t Trust) withValidators(ctx context.Context, nodes ...*chain.Client) Trust {
	for i := 0; i < len(nodes) && t.validators() == nil; i++ {
		if set, err := nodes[i].Validators(ctx, t.Height+1, t.NextValidatorsHash); err == nil {
			t = t.holding(set)
		}
	}
	return t
}

// validators returns the set that the trust holds, or nil if that is missing or damaged.
func (t Trust) validators() (valid *cmttypes.ValidatorSet) {
	defer func() { _ = recover() }() // CometBFT panics on some malformed sets.
	var encoded cmtproto.ValidatorSet
	if len(t.NextValidators) == 0 || encoded.Unmarshal(t.NextValidators) != nil {
		return nil
	}
	if set, err := cmttypes.ValidatorSetFromProto(&encoded); err == nil && bytes.Equal(set.Hash(), t.NextValidatorsHash) {
		return set
	}
	return nil
}

// headers returns a run of headers from the trusted one towards the target. What the
// node has pruned comes from the trust itself, or from a witness. The caller verifies it all.
func (c *Client) headers(ctx context.Context, trust Trust, target *cmttypes.SignedHeader) ([]*ibctm.Header, error) {
	if bytes.Equal(target.ValidatorsHash, trust.NextValidatorsHash) {
		set, err := c.node.Validators(ctx, target.Height, target.ValidatorsHash)
		if err != nil {
			return nil, err
		}
		header, err := c.node.IBCHeader(&cmttypes.LightBlock{SignedHeader: target, ValidatorSet: set}, trust.Height, set)
		return []*ibctm.Header{header}, err
	}
	from := func(node *chain.Client) ([]*ibctm.Header, error) {
		return node.HeadersFrom(ctx, trust.Height, trust.NextValidatorsHash, target.Height, trustLevel)
	}
	headers, err := from(c.node)
	if !errors.Is(err, chain.ErrPruned) {
		return headers, err
	}
	set := trust.withValidators(ctx, c.opts.Witnesses...).validators()
	if set != nil {
		c.node.LearnValidators(set)
		if headers, err = from(c.node); !errors.Is(err, chain.ErrPruned) {
			return headers, err
		}
	}
	for i, witness := range c.opts.Witnesses {
		if set != nil {
			witness.LearnValidators(set)
		}
		if reached(ctx, witness, target.Height) != nil {
			continue
		}
		if headers, err := from(witness); err == nil {
			// Otherwise the witness would only be compared with itself.
			if last := headers[len(headers)-1]; last.Header.Height == target.Height && !bytes.Equal(last.Commit.BlockID.Hash, target.Hash()) {
				return nil, fmt.Errorf("%w: witness %d has another header %d of %s", ErrFork, i+1, target.Height, trust.ChainID)
			}
			return headers, nil
		}
	}
	return nil, fmt.Errorf("the validators of %s have changed since the trusted header %d, and the node does not go back far enough to follow them; "+
		"add a witness that does, or trust a recent header: %w", trust.ChainID, trust.Height, err)
}
