// Package keeper holds the state and rules of x/token.
package keeper

import (
	"context"
	"errors"

	"cosmossdk.io/collections"
	"cosmossdk.io/core/store"
	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"

	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	"github.com/missive-zone/missive/x/internal/authority"
	"github.com/missive-zone/missive/x/token/types"
)

// Config is what the keeper needs from the app.
type Config struct {
	Codec    codec.BinaryCodec
	Store    store.KVStoreService
	Roles    types.RolesKeeper
	Bank     types.BankKeeper
	Staking  types.StakingKeeper
	Pool     types.PoolKeeper
	Endpoint types.EndpointKeeper
	Chain    types.Namer
}

// Keeper issues tokens, and is the endpoint app of each.
type Keeper struct {
	deps Config
	gate authority.Gate

	params collections.Item[types.Params]
	// denomination → terms, admin and totals
	tokens collections.Map[string, types.Token]
	// endpoint address → denomination
	apps collections.Map[[]byte, string]
	// denomination, endpoint id → totals and limits
	peers collections.Map[collections.Pair[string, uint32], types.Peer]
	// GUID in hex → a transfer that is not yet paid in full
	claims collections.Map[string, types.Claim]
	// recipient, GUID in hex
	claimsByRecipient collections.KeySet[collections.Pair[string, string]]
}

// New returns the keeper. It panics on bad wiring.
func New(c Config) *Keeper {
	if c.Bank == nil || c.Staking == nil || c.Pool == nil || c.Endpoint == nil || c.Chain == nil {
		panic("x/token needs every keeper of its Config")
	}
	sb, text := collections.NewSchemaBuilder(c.Store), collections.StringKey
	k := &Keeper{
		deps: c, gate: authority.NewGate(c.Roles, types.ModuleName),

		params: collections.NewItem(sb, types.ParamsPrefix, "params", codec.CollValue[types.Params](c.Codec)),
		tokens: collections.NewMap(sb, types.TokensPrefix, "tokens", text, codec.CollValue[types.Token](c.Codec)),
		apps:   collections.NewMap(sb, types.AppsPrefix, "apps", collections.BytesKey, collections.StringValue),
		peers: collections.NewMap(sb, types.PeersPrefix, "peers",
			collections.PairKeyCodec(text, collections.Uint32Key), codec.CollValue[types.Peer](c.Codec)),
		claims:            collections.NewMap(sb, types.ClaimsPrefix, "claims", text, codec.CollValue[types.Claim](c.Codec)),
		claimsByRecipient: collections.NewKeySet(sb, types.ClaimsByRecipientPrefix, "claims_by_recipient", collections.PairKeyCodec(text, text)),
	}
	if _, err := sb.Build(); err != nil {
		panic(err)
	}
	return k
}

// storedParams are the defaults on a chain whose genesis is from before this module.
func (k *Keeper) storedParams(ctx context.Context) (types.Params, error) {
	params, err := k.params.Get(ctx)
	if errors.Is(err, collections.ErrNotFound) {
		return types.Params{}, nil
	}
	return params, err
}

// Exists reports whether a token has been created on this chain.
func (k *Keeper) Exists(ctx context.Context, denom string) (bool, error) {
	return k.tokens.Has(ctx, denom)
}

// Admin returns a token's admin on this chain: nil if it has renounced, or if there is no such token.
func (k *Keeper) Admin(ctx context.Context, denom string) (sdk.AccAddress, error) {
	token, err := k.tokens.Get(ctx, denom)
	if errors.Is(err, collections.ErrNotFound) {
		return nil, nil
	}
	if err != nil || token.Admin == "" {
		return nil, err
	}
	admin, err := endpointtypes.ParseAddress(token.Admin)
	return admin.Account(), err
}

// LinkedChains returns the names of the chains to which a token's links are open.
func (k *Keeper) LinkedChains(ctx context.Context, denom string) (chains []string, err error) {
	links := collections.NewPrefixedPairRange[string, uint32](denom)
	err = k.peers.Walk(ctx, links, func(_ collections.Pair[string, uint32], peer types.Peer) (bool, error) {
		if peer.Closed {
			return false, nil
		}
		name, err := k.deps.Endpoint.RemoteChain(ctx, peer.Eid)
		chains = append(chains, name)
		return false, err
	})
	return chains, err
}

func (k *Keeper) token(ctx context.Context, denom string) (types.Token, error) {
	if _, err := types.ParseDenom(denom); err != nil {
		return types.Token{}, err
	}
	token, err := k.tokens.Get(ctx, denom)
	if errors.Is(err, collections.ErrNotFound) {
		return token, types.ErrUnknownToken.Wrap(denom)
	}
	return token, err
}

// administered returns a token if the signer is its admin.
func (k *Keeper) administered(ctx context.Context, signer, denom string) (types.Token, error) {
	caller, err := types.ParseAccount("admin", signer)
	if err != nil {
		return types.Token{}, err
	}
	token, err := k.token(ctx, denom)
	switch {
	case err != nil:
		return token, err
	case token.Admin == "":
		return token, types.ErrNotAdmin.Wrapf("%s has none any more", denom)
	case token.Admin != endpointtypes.FormatAddress(caller):
		return token, types.ErrNotAdmin.Wrapf("that is %s", token.Admin)
	}
	return token, nil
}

func (k *Keeper) peer(ctx context.Context, denom string, eid uint32) (types.Peer, error) {
	peer, err := k.peers.Get(ctx, collections.Join(denom, eid))
	if errors.Is(err, collections.ErrNotFound) {
		return types.NewPeer(denom, eid), types.ErrNoPeer.Wrapf("its admin has not linked it to endpoint %d", eid)
	}
	return peer, err
}

func (k *Keeper) savePeer(ctx context.Context, peer types.Peer) error {
	return k.peers.Set(ctx, collections.Join(peer.Denom, peer.Eid), peer)
}

func now(ctx context.Context) int64 { return max(sdk.UnwrapSDKContext(ctx).BlockTime().Unix(), 0) }
