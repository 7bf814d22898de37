package keeper

import (
	"context"
	"errors"

	"cosmossdk.io/collections"

	"github.com/missive-zone/missive/pkg/denoms"
	"github.com/missive-zone/missive/x/credit/types"
)

// origin says where a token comes from. One that exists here before its first
// transfer is native, and so is a name that is not x/credit's to mint.
func (k *Keeper) origin(ctx context.Context, denom string) (types.Origin, error) {
	bondDenom, err := k.deps.Staking.BondDenom(ctx)
	if err != nil || denom == bondDenom || denoms.ClassOf(denom) != denoms.Plain {
		return types.OriginNative, err
	}
	origin, err := k.recordedOrigin(ctx, denom)
	switch {
	case origin != types.OriginUnspecified || err != nil:
		return origin, err
	case k.deps.Bank.GetSupply(ctx, denom).IsPositive():
		return types.OriginNative, nil
	}
	return types.OriginForeign, nil
}

// recordedOrigin is unspecified until the token is first sent or minted.
func (k *Keeper) recordedOrigin(ctx context.Context, denom string) (types.Origin, error) {
	origin, err := k.origins.Get(ctx, denom)
	if errors.Is(err, collections.ErrNotFound) {
		return types.OriginUnspecified, nil
	}
	return types.Origin(origin), err
}

// terms are the rules by which one chain may send one token here.
type terms struct {
	origin    types.Origin
	unlimited bool
}

func (k *Keeper) terms(ctx context.Context, chainID, denom string) (terms, error) {
	origin, err := k.origin(ctx, denom)
	if err != nil || origin == types.OriginNative {
		return terms{origin: origin}, err
	}
	trusted, err := k.trustedHubs.Has(ctx, chainID)
	return terms{origin, trusted}, err
}
