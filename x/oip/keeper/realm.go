package keeper

import (
	"slices"
	"strings"
	"time"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/denoms"
	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/oip/types"
)

// realm says which chains, authorities and nodes count for an asset: those of the
// chain's registries, or for an issuer's token those of its charter.
type realm struct {
	k Keeper
	// The rest is zero without a charter.
	charter     *oip.Charter
	denom       string
	effectiveAt time.Time
}

func (k Keeper) realmOf(ctx sdk.Context, assetID string) (realm, error) {
	if !strings.HasPrefix(assetID, denoms.TokenPrefix) {
		return realm{k: k}, nil
	}
	stored, err := find(ctx, k.charters, assetID)
	if err != nil || stored == nil {
		return realm{k: k}, err
	}
	ctx.GasMeter().ConsumeGas(gasPerByte*uint64(len(stored.Json)), "OIP charter")
	charter, err := stored.Decode()
	return realm{k: k, charter: charter, denom: assetID, effectiveAt: stored.EffectiveAt}, err
}

// node returns a node, or nil. Under a charter, a registered node speaks for its
// authority only if the charter names that one as registered.
func (r realm) node(ctx sdk.Context, id string) (*oip.Node, error) {
	if r.charter != nil {
		for _, node := range r.charter.Nodes() {
			if node.NodeID == id {
				return &node, nil
			}
		}
	}
	node, err := lookup[oip.Node](ctx, r.k, types.RegistryNodes, id)
	if node != nil && r.charter != nil {
		if named := r.charter.Authority(node.AuthorityID); named == nil || named.Nodes != nil {
			node.AuthorityID = ""
		}
	}
	return node, err
}

// authority returns an authority, or nil.
func (r realm) authority(ctx sdk.Context, id string) (*oip.Authority, error) {
	if r.charter == nil {
		return lookup[oip.Authority](ctx, r.k, types.RegistryAuthorities, id)
	}
	named := r.charter.Authority(id)
	if named == nil {
		return nil, nil
	}
	if all := []string{oip.Any}; named.Nodes != nil {
		return named.Within(oip.Authority{Jurisdictions: all, Chains: all, Assets: all, Actions: all}), nil
	}
	registered, err := lookup[oip.Authority](ctx, r.k, types.RegistryAuthorities, id)
	if err != nil || registered == nil {
		return nil, err
	}
	return named.Within(*registered), nil
}

// chain returns the chain with a short name. A chain always knows itself.
func (r realm) chain(ctx sdk.Context, path, shortName string) (oip.Chain, error) {
	if shortName == r.k.name(ctx) || r.charter != nil && slices.Contains(r.charter.Chains, shortName) {
		return oip.Chain{ShortName: shortName, ChainID: oip.CAIP2(shortName)}, nil
	}
	if r.charter != nil {
		return oip.Chain{}, oip.ErrUnknownChainShortName.Errorf(path, "%s is not in the charter of %s", shortName, r.denom)
	}
	chain, err := lookup[oip.Chain](ctx, r.k, types.RegistryChains, shortName)
	if err != nil {
		return oip.Chain{}, err
	}
	if chain == nil {
		return oip.Chain{}, oip.ErrUnknownChainShortName.Errorf(path, "%s is not in the chain registry of %s", shortName, r.k.name(ctx))
	}
	return *chain, nil
}

// checkParticipants checks that every chain is known and can take part in a round.
func (r realm) checkParticipants(ctx sdk.Context, chains []string) error {
	const path = "crossChainScope.targetChains"
	if len(chains) > oip.MaxRoundChains {
		return oip.ErrLimitExceeded.Errorf(path, "the round has %d chains, the limit is %d", len(chains), oip.MaxRoundChains)
	}
	return each(chains, func(name string) error {
		chain, err := r.chain(ctx, path, name)
		if err == nil && !chain.TakesPart() {
			return oip.ErrChainNotSupported.Errorf(path, "%s (%s) is not a Missive chain", name, chain.ChainID)
		}
		return err
	})
}

// allChains returns the chains that hold an asset. Where the AssetLocationMap is
// silent, that is this chain and every registered one that takes part in rounds.
func (r realm) allChains(ctx sdk.Context, assetID string) ([]string, error) {
	if r.charter != nil {
		return r.charter.Chains, nil
	}
	location, err := lookup[oip.AssetLocation](ctx, r.k, types.RegistryAssetLocations, assetID)
	if err != nil {
		return nil, err
	}
	if location != nil {
		return location.Chains, nil
	}
	versions, err := firstValues(ctx, r.k.registry, collections.NewPrefixedTripleRange[string, string, int64](string(types.RegistryChains)), 0)
	if err != nil {
		return nil, err
	}
	chains := []string{r.k.name(ctx)}
	for _, version := range slices.CompactFunc(versions, func(a, b types.RegistryEntry) bool { return a.EntryID == b.EntryID }) {
		chain, err := lookup[oip.Chain](ctx, r.k, types.RegistryChains, version.EntryID)
		if err != nil {
			return nil, err
		}
		if chain != nil && chain.TakesPart() && chain.ShortName != chains[0] {
			chains = append(chains, chain.ShortName)
		}
	}
	return chains, nil
}
