package keeper

import (
	"context"
	"fmt"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
)

// RegisterApp makes a module the app at an address, normally that of its
// module account. Call it while wiring the chain; it panics on bad wiring.
func (k *Keeper) RegisterApp(account sdk.AccAddress, app types.App) {
	address, err := packet.AddressFromBytes(account)
	if err != nil || address.IsZero() || app == nil || k.apps[address] != nil {
		panic(fmt.Sprintf("x/endpoint: %s needs a valid address, one app and no more", account))
	}
	k.apps[address] = app
}

// AddResolver lets a module's state say which addresses are its apps. Call it
// while wiring the chain; it panics on bad wiring.
func (k *Keeper) AddResolver(resolver types.Resolver) {
	if resolver == nil {
		panic("x/endpoint: a resolver must not be nil")
	}
	k.resolvers = append(k.resolvers, resolver)
}

// moduleApp returns the module that is the app at an address, or nil.
func (k *Keeper) moduleApp(ctx context.Context, address packet.Address) (types.App, error) {
	if app := k.apps[address]; app != nil {
		return app, nil
	}
	for _, resolver := range k.resolvers {
		if app, err := resolver.ResolveApp(ctx, address); app != nil || err != nil {
			return app, err
		}
	}
	return nil, nil
}

// app returns what receives for an address.
func (k *Keeper) app(ctx context.Context, address packet.Address) (types.App, error) {
	app, err := k.moduleApp(ctx, address)
	if app == nil && err == nil {
		return plainAccount{k}, nil
	}
	return app, err
}
