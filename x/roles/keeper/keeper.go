// Package keeper decides who may send a privileged message and which modules are paused.
package keeper

import (
	"context"

	"cosmossdk.io/collections"
	"cosmossdk.io/core/store"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/roles/types"
)

// Keeper holds the state of x/roles.
type Keeper struct {
	governance sdk.AccAddress
	// names is a pointer, so that keepers can be compared.
	names *types.Names

	// grants holds a (role, account) pair for each role that is held.
	grants collections.KeySet[collections.Pair[string, sdk.AccAddress]]
	// paused holds the name of each paused module.
	paused collections.KeySet[string]
}

// Config is what the keeper needs from the app.
type Config struct {
	Store store.KVStoreService
	// Governance counts as holding every role.
	Governance sdk.AccAddress
	// Modules can be paused, and each has a role of its own name.
	Modules []string
}

// NewKeeper is New for the modules of types.Modules.
func NewKeeper(storeService store.KVStoreService, governance sdk.AccAddress) Keeper {
	return New(Config{Store: storeService, Governance: governance, Modules: types.Modules()})
}

// New returns the keeper.
func New(c Config) Keeper {
	schema := collections.NewSchemaBuilder(c.Store)
	names := types.NewNames(c.Modules...)
	k := Keeper{
		governance: c.Governance,
		names:      &names,
		grants: collections.NewKeySet(schema, types.GrantsPrefix, "grants",
			collections.PairKeyCodec(collections.StringKey, sdk.AccAddressKey)),
		paused: collections.NewKeySet(schema, types.PausedPrefix, "paused", collections.StringKey),
	}
	if _, err := schema.Build(); err != nil {
		panic(err)
	}
	return k
}

// Names returns the chain's roles and the modules that can be paused.
func (k Keeper) Names() types.Names { return *k.names }

// Authorize returns ErrUnauthorized unless signer is governance or holds the role.
func (k Keeper) Authorize(ctx context.Context, role, signer string) error {
	account, err := k.names.Parse(types.Grant{Role: role, Account: signer})
	if err != nil {
		return err
	}
	if account.Equals(k.governance) {
		return nil
	}
	held, err := k.grants.Has(ctx, collections.Join(role, account))
	if err != nil {
		return err
	}
	if !held {
		return types.ErrUnauthorized.Wrapf("%s is not governance and does not hold the %s role", signer, role)
	}
	return nil
}

// CheckRunning returns ErrPaused while the module is paused.
func (k Keeper) CheckRunning(ctx context.Context, module string) error {
	paused, err := k.paused.Has(ctx, module)
	if err != nil {
		return err
	}
	if paused {
		return types.ErrPaused.Wrapf("x/%s takes no new traffic", module)
	}
	return nil
}

func (k Keeper) allGrants(ctx context.Context) ([]types.Grant, error) {
	var grants []types.Grant
	err := k.grants.Walk(ctx, nil, func(key collections.Pair[string, sdk.AccAddress]) (bool, error) {
		grants = append(grants, types.Grant{Role: key.K1(), Account: key.K2().String()})
		return false, nil
	})
	return grants, err
}

func (k Keeper) pausedModules(ctx context.Context) ([]string, error) {
	iterator, err := k.paused.Iterate(ctx, nil)
	if err != nil {
		return nil, err
	}
	return iterator.Keys()
}

// grant is a no-op for a role that is held already.
func (k Keeper) grant(ctx context.Context, grant types.Grant) error {
	account, err := k.names.Parse(grant)
	if err != nil {
		return err
	}
	key := collections.Join(grant.Role, account)
	if held, err := k.grants.Has(ctx, key); err != nil || held {
		return err
	}
	grants, err := k.allGrants(ctx)
	if err != nil {
		return err
	}
	if len(grants) >= types.MaxGrants {
		return types.ErrTooManyGrants.Wrapf("the limit is %d; revoke one first", types.MaxGrants)
	}
	if err := k.grants.Set(ctx, key); err != nil {
		return err
	}
	return sdk.UnwrapSDKContext(ctx).EventManager().EmitTypedEvent(
		&types.EventRoleChanged{Role: grant.Role, Account: account.String(), Held: true})
}

// revoke fails for a role that is not held, so that a mistyped address is noticed.
func (k Keeper) revoke(ctx context.Context, grant types.Grant) error {
	account, err := k.names.Parse(grant)
	if err != nil {
		return err
	}
	key := collections.Join(grant.Role, account)
	held, err := k.grants.Has(ctx, key)
	if err != nil {
		return err
	}
	if !held {
		return types.ErrNotHeld.Wrapf("%s does not hold the %s role", grant.Account, grant.Role)
	}
	if err := k.grants.Remove(ctx, key); err != nil {
		return err
	}
	return sdk.UnwrapSDKContext(ctx).EventManager().EmitTypedEvent(
		&types.EventRoleChanged{Role: grant.Role, Account: account.String()})
}

func (k Keeper) setPaused(ctx context.Context, module string, paused bool) error {
	if err := k.names.ValidateModule(module); err != nil {
		return err
	}
	write := k.paused.Remove
	if paused {
		write = k.paused.Set
	}
	if err := write(ctx, module); err != nil {
		return err
	}
	return sdk.UnwrapSDKContext(ctx).EventManager().EmitTypedEvent(
		&types.EventPauseChanged{Module: module, Paused: paused})
}
