// Package keeper implements x/credit: escrow on the sending chain, credit on
// the receiving one, and a clearing house on every hub between them.
package keeper

import (
	"context"
	"errors"
	"strings"

	"cosmossdk.io/collections"
	"cosmossdk.io/core/store"
	"cosmossdk.io/math"
	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"

	"github.com/missive-zone/missive/x/credit/types"
	"github.com/missive-zone/missive/x/internal/authority"
)

// voucherPrefix starts the name of a token that ICS-20 minted here. The same
// name means another token on another chain.
const voucherPrefix = "ibc/"

// Dependencies are the modules that x/credit uses.
type Dependencies struct {
	Accounts types.AccountKeeper
	Bank     types.BankKeeper
	Staking  types.StakingKeeper
	Queue    types.QueueKeeper
	Roles    types.RolesKeeper
}

// Keeper holds the module's state. Its account's balance is the sum of all escrow and all claims.
type Keeper struct {
	deps Config
	gate authority.Gate
	// escrow is the module's account, which has no key.
	escrow sdk.AccAddress

	// accounts maps a connected chain and a denomination to their books.
	accounts collections.Map[collections.Pair[string, string], types.Account]
	// trustedHubs holds the chains that need no credit for foreign tokens.
	trustedHubs collections.KeySet[string]
	// origins maps a denomination to its types.Origin, from its first transfer on.
	origins collections.Map[string, int32]
	// claims maps an address and a denomination to unpaid refunds.
	claims collections.Map[collections.Pair[sdk.AccAddress, string], math.Int]
}

// Config is what the keeper needs from the app.
type Config struct {
	Codec    codec.BinaryCodec
	Store    store.KVStoreService
	Roles    types.RolesKeeper
	Accounts types.AccountKeeper
	Bank     types.BankKeeper
	Staking  types.StakingKeeper
	Queue    types.QueueKeeper
}

// NewKeeper is New with its parts as arguments.
func NewKeeper(cdc codec.BinaryCodec, service store.KVStoreService, deps Dependencies) *Keeper {
	return New(Config{
		Codec: cdc, Store: service,
		Roles: deps.Roles, Accounts: deps.Accounts, Bank: deps.Bank, Staking: deps.Staking, Queue: deps.Queue,
	})
}

// New returns a keeper. Register it with x/queue's router under types.PacketType.
func New(c Config) *Keeper {
	sb := collections.NewSchemaBuilder(c.Store)
	k := &Keeper{
		deps:   c,
		gate:   authority.NewGate(c.Roles, types.ModuleName),
		escrow: authtypes.NewModuleAddress(types.ModuleName),
		accounts: collections.NewMap(sb, types.AccountsPrefix, "accounts",
			collections.PairKeyCodec(collections.StringKey, collections.StringKey), codec.CollValue[types.Account](c.Codec)),
		trustedHubs: collections.NewKeySet(sb, types.TrustedHubsPrefix, "trusted_hubs", collections.StringKey),
		origins:     collections.NewMap(sb, types.OriginsPrefix, "origins", collections.StringKey, collections.Int32Value),
		claims: collections.NewMap(sb, types.ClaimsPrefix, "claims",
			collections.PairKeyCodec(sdk.AccAddressKey, collections.StringKey), sdk.IntValue),
	}
	if _, err := sb.Build(); err != nil {
		panic(err)
	}
	return k
}

// Account returns the books for a chain and a token, which start empty.
func (k *Keeper) Account(ctx context.Context, chainID, denom string) (types.Account, error) {
	account, err := k.accounts.Get(ctx, collections.Join(chainID, denom))
	if errors.Is(err, collections.ErrNotFound) {
		return types.NewAccount(chainID, denom), nil
	}
	return account, err
}

func (k *Keeper) setAccount(ctx context.Context, account *types.Account) error {
	return k.accounts.Set(ctx, collections.Join(account.ChainID, account.Denom), *account)
}

// origin says where a token comes from. One that exists here before its first
// transfer is native; recordOrigin fixes the answer before supply changes.
func (k *Keeper) origin(ctx context.Context, denom string) (types.Origin, error) {
	bondDenom, err := k.deps.Staking.BondDenom(ctx)
	if err != nil || denom == bondDenom || strings.HasPrefix(denom, voucherPrefix) {
		return types.OriginNative, err
	}
	origin, err := k.origins.Get(ctx, denom)
	switch {
	case !errors.Is(err, collections.ErrNotFound):
		return types.Origin(origin), err
	case k.deps.Bank.GetSupply(ctx, denom).IsPositive():
		return types.OriginNative, nil
	}
	return types.OriginForeign, nil
}

func (k *Keeper) recordOrigin(ctx context.Context, denom string) error {
	if recorded, err := k.origins.Has(ctx, denom); recorded || err != nil {
		return err
	}
	origin, err := k.origin(ctx, denom)
	if err != nil {
		return err
	}
	return k.origins.Set(ctx, denom, int32(origin))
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

// mint creates tokens in the module's account.
func (k *Keeper) mint(ctx context.Context, coins sdk.Coins) error {
	for _, coin := range coins {
		if err := k.recordOrigin(ctx, coin.Denom); err != nil {
			return err
		}
	}
	return k.deps.Bank.MintCoins(ctx, types.ModuleName, coins)
}
