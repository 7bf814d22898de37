// Package keeper holds payers' deposits and turns signed usage reports into payouts.
package keeper

import (
	"context"
	"errors"

	"cosmossdk.io/collections"
	"cosmossdk.io/core/store"
	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/ethereum/go-ethereum/common"

	"github.com/missive-zone/missive/x/internal/authority"
	"github.com/missive-zone/missive/x/payer/types"
)

// Dependencies are the other modules that the keeper uses.
type Dependencies struct {
	Roles    types.RolesKeeper
	Auth     types.AccountKeeper
	Bank     types.BankKeeper
	Registry types.RegistryKeeper
}

// Keeper holds the state of x/payer.
type Keeper struct {
	deps Config
	gate authority.Gate

	params collections.Item[types.Params]
	// periods holds the recent history of the effective rates, by start.
	periods collections.Map[int64, types.Period]
	// accounts holds each payer's money, by lowercase address.
	accounts collections.Map[string, types.Account]
	// revision counts the changes to accounts.
	revision collections.Item[uint64]
	// revisions maps each account's revision to its payer, so that nodes read only what changed.
	revisions collections.Map[uint64, string]
	// earnings holds each node owner's fees.
	earnings collections.Map[sdk.AccAddress, types.Earnings]
	// cursors holds how far each originator's log is settled.
	cursors collections.Map[uint32, types.Cursor]
	// presences holds what reports have shown of each enabled node, and of any other with a held share.
	presences collections.Map[uint32, types.Presence]
	// payouts holds where each node's earnings go, if not to its owner.
	payouts collections.Map[uint32, types.Payout]
}

// Config is what the keeper needs from the app.
type Config struct {
	Codec    codec.BinaryCodec
	Store    store.KVStoreService
	Roles    types.RolesKeeper
	Auth     types.AccountKeeper
	Bank     types.BankKeeper
	Registry types.RegistryKeeper
	// Guard, if set, is asked about an address other than the owner's.
	Guard types.PayoutGuard
}

// NewKeeper is New with its parts as arguments.
func NewKeeper(cdc codec.BinaryCodec, storeService store.KVStoreService, deps Dependencies) Keeper {
	return New(Config{Codec: cdc, Store: storeService, Roles: deps.Roles, Auth: deps.Auth, Bank: deps.Bank, Registry: deps.Registry})
}

// New returns the module's keeper. It panics on bad wiring.
func New(c Config) Keeper {
	if c.Auth.GetModuleAddress(types.ModuleName) == nil {
		panic("x/payer has no module account")
	}
	schema := collections.NewSchemaBuilder(c.Store)
	k := Keeper{
		deps:      c,
		gate:      authority.NewGate(c.Roles, types.ModuleName),
		params:    collections.NewItem(schema, types.ParamsPrefix, "params", codec.CollValue[types.Params](c.Codec)),
		periods:   collections.NewMap(schema, types.PeriodsPrefix, "periods", collections.Int64Key, codec.CollValue[types.Period](c.Codec)),
		accounts:  collections.NewMap(schema, types.AccountsPrefix, "accounts", collections.StringKey, codec.CollValue[types.Account](c.Codec)),
		revision:  collections.NewItem(schema, types.RevisionPrefix, "revision", collections.Uint64Value),
		revisions: collections.NewMap(schema, types.RevisionsPrefix, "revisions", collections.Uint64Key, collections.StringValue),
		earnings:  collections.NewMap(schema, types.EarningsPrefix, "earnings", sdk.AccAddressKey, codec.CollValue[types.Earnings](c.Codec)),
		cursors:   collections.NewMap(schema, types.CursorsPrefix, "cursors", collections.Uint32Key, codec.CollValue[types.Cursor](c.Codec)),
		presences: collections.NewMap(schema, types.PresencesPrefix, "presences", collections.Uint32Key, codec.CollValue[types.Presence](c.Codec)),
		payouts:   collections.NewMap(schema, types.PayoutsPrefix, "payouts", collections.Uint32Key, codec.CollValue[types.Payout](c.Codec)),
	}
	if _, err := schema.Build(); err != nil {
		panic(err)
	}
	return k
}

// account returns a payer's account, which is empty if it has none.
func (k Keeper) account(ctx context.Context, payer common.Address) (types.Account, error) {
	account, err := k.accounts.Get(ctx, types.FormatPayer(payer))
	if errors.Is(err, collections.ErrNotFound) {
		return types.NewAccount(payer), nil
	}
	return account, err
}

// save writes accounts, each under the next revision.
func (k Keeper) save(ctx context.Context, accounts ...types.Account) error {
	revision, err := k.revision.Get(ctx)
	if err != nil {
		return err
	}
	for _, account := range accounts {
		if err := k.revisions.Remove(ctx, account.Revision); err != nil {
			return err
		}
		revision++
		account.Revision = revision
		if err := k.put(ctx, account); err != nil {
			return err
		}
	}
	return k.revision.Set(ctx, revision)
}

func (k Keeper) put(ctx context.Context, account types.Account) error {
	if err := k.revisions.Set(ctx, account.Revision, account.Payer); err != nil {
		return err
	}
	return k.accounts.Set(ctx, account.Payer, account)
}

// Denom returns the token in which fees are paid.
func (k Keeper) Denom(ctx context.Context) (string, error) {
	params, err := k.params.Get(ctx)
	return params.Denom, err
}

// setParams starts a new period if the effective rates change.
func (k Keeper) setParams(ctx sdk.Context, params types.Params) error {
	if err := params.Validate(); err != nil {
		return err
	}
	if err := k.params.Set(ctx, params); err != nil {
		return err
	}
	periods, err := values(ctx, k.periods)
	if err != nil {
		return err
	}
	next := types.Period{Rates: params.EffectiveRates()}
	if n := len(periods); n > 0 {
		if periods[n-1].Rates == next.Rates {
			return nil
		}
		next.StartNs = max(ctx.BlockTime().UnixNano(), periods[n-1].StartNs+1)
	}
	if len(periods) >= types.MaxPeriods {
		if err := k.periods.Remove(ctx, periods[0].StartNs); err != nil {
			return err
		}
	}
	return k.periods.Set(ctx, next.StartNs, next)
}

func values[K, V any](ctx context.Context, m collections.Map[K, V]) ([]V, error) {
	iterator, err := m.Iterate(ctx, nil)
	if err != nil {
		return nil, err
	}
	return iterator.Values()
}
