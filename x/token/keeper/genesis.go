package keeper

import (
	"context"
	"errors"
	"fmt"

	"cosmossdk.io/collections"

	"github.com/missive-zone/missive/x/token/types"
)

// InitGenesis imports a valid state. The bank has the tokens' metadata, and the endpoint their delegates.
func (k *Keeper) InitGenesis(ctx context.Context, state *types.GenesisState) error {
	errs := []error{k.params.Set(ctx, state.Params)}
	for _, token := range state.Tokens {
		errs = append(errs, k.checkSupply(ctx, token), k.addToken(ctx, token))
	}
	for _, peer := range state.Peers {
		errs = append(errs, k.savePeer(ctx, peer))
	}
	for _, claim := range state.Claims {
		errs = append(errs, k.addClaim(ctx, claim))
	}
	return errors.Join(errs...)
}

// checkSupply refuses a genesis whose bank has more of a token than was minted or has arrived.
func (k *Keeper) checkSupply(ctx context.Context, token types.Token) error {
	if supply := k.deps.Bank.GetSupply(ctx, token.Denom); supply.IsPositive() && supply.Amount.GT(token.Supply()) {
		return fmt.Errorf("the bank holds %s, and the token's books account for %s", supply, token.Supply())
	}
	return nil
}

// ExportGenesis returns all of the module's state.
func (k *Keeper) ExportGenesis(ctx context.Context) (*types.GenesisState, error) {
	var (
		state types.GenesisState
		errs  [4]error
	)
	state.Params, errs[0] = k.storedParams(ctx)
	state.Tokens, errs[1] = values(ctx, k.tokens)
	state.Peers, errs[2] = values(ctx, k.peers)
	state.Claims, errs[3] = values(ctx, k.claims)
	return &state, errors.Join(errs[:]...)
}

func values[K, V any](ctx context.Context, m collections.Map[K, V]) ([]V, error) {
	iterator, err := m.Iterate(ctx, nil)
	if err != nil {
		return nil, err
	}
	return iterator.Values()
}
