package keeper

import (
	"cmp"
	"context"
	"slices"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/queue/types"
)

// NextHop returns the connected chain that takes packets for destination.
func (k *Keeper) NextHop(ctx context.Context, destination string) (string, error) {
	conn, err := k.route(ctx, destination)
	return conn.ChainID, err
}

// route picks the direct connection, then a route that lists the chain, then
// the longest prefix, of which the default gateway is the shortest. A direct
// connection that has ended, is on standby or is unanswered counts only if no route matches.
func (k *Keeper) route(ctx context.Context, destination string) (types.Connection, error) {
	direct, connected, err := find(k.connections.Get(ctx, destination))
	if err != nil || connected && !direct.Standby && !direct.Unanswered && (direct.State == types.StateOpen || direct.State == types.StateClosing) {
		return direct, err
	}
	gateway, err := k.gateway(ctx, destination)
	switch {
	case err != nil:
		return types.Connection{}, err
	case gateway != "":
		return k.Connection(ctx, gateway)
	case connected:
		return direct, nil
	}
	return types.Connection{}, types.ErrNoRoute.Wrapf("%.60s is not connected and no gateway covers it", destination)
}

func (k *Keeper) gateway(ctx context.Context, destination string) (string, error) {
	gateway, listed, err := find(k.listedRoutes.Get(ctx, destination))
	if err != nil || listed {
		return gateway, err
	}
	prefixes, _, err := find(k.prefixRoutes.Get(ctx))
	for _, route := range prefixes.Routes {
		if types.MatchPattern(route.Pattern, destination) {
			return route.Gateway, nil
		}
	}
	return "", err
}

// routes returns every route in the order of precedence.
func (k *Keeper) routes(ctx context.Context) ([]types.Route, error) {
	var routes []types.Route
	err := k.listedRoutes.Walk(ctx, nil, func(pattern, gateway string) (bool, error) {
		routes = append(routes, types.Route{Pattern: pattern, Gateway: gateway})
		return false, nil
	})
	if err != nil {
		return nil, err
	}
	prefixes, _, err := find(k.prefixRoutes.Get(ctx))
	return append(routes, prefixes.Routes...), err
}

// changeRoute checks and stores a route. An empty gateway removes it.
func (k *Keeper) changeRoute(ctx sdk.Context, route types.Route) error {
	if err := types.ValidatePattern(route.Pattern); err != nil {
		return err
	}
	routes, err := k.routes(ctx)
	if err != nil {
		return err
	}
	exists := slices.ContainsFunc(routes, func(r types.Route) bool { return r.Pattern == route.Pattern })
	if route.Gateway == "" && !exists {
		return types.ErrNoRoute.Wrapf("there is no route %q to remove", route.Pattern)
	}
	if route.Gateway != "" {
		gateway, err := k.Connection(ctx, route.Gateway)
		if err != nil {
			return err
		}
		if gateway.State != types.StateOpen {
			return types.ErrDisconnected.Wrap(gateway.ChainID)
		}
	}
	if !exists {
		if err := types.ValidateRouteCount(append(routes, route)); err != nil {
			return err
		}
	}
	events.Emit(ctx, types.EventRoute, "pattern", route.Pattern, "gateway", route.Gateway)
	return k.setRoute(ctx, route)
}

func (k *Keeper) setRoute(ctx context.Context, route types.Route) error {
	if !types.IsPrefixPattern(route.Pattern) {
		if route.Gateway == "" {
			return k.listedRoutes.Remove(ctx, route.Pattern)
		}
		return k.listedRoutes.Set(ctx, route.Pattern, route.Gateway)
	}
	list, _, err := find(k.prefixRoutes.Get(ctx))
	if err != nil {
		return err
	}
	list.Routes = slices.DeleteFunc(list.Routes, func(r types.Route) bool { return r.Pattern == route.Pattern })
	if route.Gateway != "" {
		list.Routes = append(list.Routes, route)
	}
	if len(list.Routes) == 0 {
		return k.prefixRoutes.Remove(ctx)
	}
	slices.SortFunc(list.Routes, func(a, b types.Route) int {
		return cmp.Or(cmp.Compare(len(b.Pattern), len(a.Pattern)), cmp.Compare(a.Pattern, b.Pattern))
	})
	return k.prefixRoutes.Set(ctx, list)
}
