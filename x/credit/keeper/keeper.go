// Package keeper implements x/credit: escrow on the sending chain, credit on
// the receiving one, and a clearing house on every hub between them.
package keeper

import (
	"context"
	"errors"

	"cosmossdk.io/collections"
	"cosmossdk.io/core/store"
	"cosmossdk.io/math"
	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"

	"github.com/missive-zone/missive/pkg/transfers"
	"github.com/missive-zone/missive/x/credit/types"
	"github.com/missive-zone/missive/x/internal/authority"
)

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
	// index, if the node keeps one, is read by queries alone.
	index transfers.QueryServer

	// accounts maps a connected chain and a denomination to their books.
	accounts collections.Map[collections.Pair[string, string], types.Account]
	// trustedHubs holds the chains that need no credit for foreign tokens.
	trustedHubs collections.KeySet[string]
	// origins maps a denomination to its types.Origin, from its first transfer on.
	origins collections.Map[string, int32]
	// claims maps an address and a denomination to unpaid refunds.
	claims collections.Map[collections.Pair[sdk.AccAddress, string], math.Int]
	// ledgers maps a denomination to its totals, from its first transfer on.
	ledgers collections.Map[string, types.Ledger]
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
		ledgers: collections.NewMap(sb, types.LedgersPrefix, "ledgers", collections.StringKey, codec.CollValue[types.Ledger](c.Codec)),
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
