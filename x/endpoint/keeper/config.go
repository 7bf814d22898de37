package keeper

import (
	"cmp"
	"context"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
)

func (k *Keeper) storedConfig(ctx context.Context, library string, side types.Side, app packet.Address, eid uint32) (types.LibraryConfig, error) {
	config, err := orZero(k.configs.Get(ctx, configKey(library, side, app, eid)))
	config.Library, config.Side, config.App, config.Eid = library, side, types.FormatOptionalAddress(app), eid
	return config, err
}

func valueOf[T any](pointer *T) (value T) {
	if pointer != nil {
		return *pointer
	}
	return value
}

// inherit resolves a configuration against today's default. The result has
// every part that the library uses on that side, though perhaps an empty one.
func (k *Keeper) inherit(ctx context.Context, library types.Library, own types.LibraryConfig) (types.LibraryConfig, error) {
	base, err := k.storedConfig(ctx, library.Name, own.Side, defaults, own.Eid)
	if library.Kind == types.KindULN {
		uln := valueOf(own.Uln).Inherit(valueOf(base.Uln))
		own.Uln = &uln
	}
	if library.Kind != types.KindBlocked && own.Side == types.SideSend {
		executor := valueOf(own.Executor).Inherit(valueOf(base.Executor))
		own.Executor = &executor
	}
	return own, err
}

func (k *Keeper) resolvedConfig(ctx context.Context, library types.Library, side types.Side, app packet.Address, eid uint32) (types.LibraryConfig, error) {
	own, err := k.storedConfig(ctx, library.Name, side, app, eid)
	if err != nil {
		return own, err
	}
	return k.inherit(ctx, library, own)
}

// configProblem says why a resolved configuration cannot be used. A later
// change of the default can give one to a configuration that was accepted.
func configProblem(config types.LibraryConfig) error {
	if config.Uln != nil {
		if err := config.Uln.CheckHasDVN(); err != nil {
			return err
		}
	}
	if e := config.Executor; e != nil && (e.Executor == "" || e.MaxMessageSize == 0) {
		return types.ErrInvalidConfig.Wrapf("library %s has no executor or no maximum message size for endpoint %d", config.Library, config.Eid)
	}
	return nil
}

func (k *Keeper) usableConfig(ctx context.Context, library types.Library, side types.Side, app packet.Address, eid uint32) (types.LibraryConfig, error) {
	config, err := k.resolvedConfig(ctx, library, side, app, eid)
	return config, cmp.Or(err, configProblem(config))
}

// setConfig replaces the parts that change carries, once its signer has been checked.
func (k *Keeper) setConfig(ctx context.Context, library types.Library, app packet.Address, change types.LibraryConfig) error {
	if err := library.CheckSide(change.Side); err != nil {
		return err
	}
	if app != defaults {
		if err := k.checkSupported(ctx, library, change.Side, change.Eid); err != nil {
			return err
		}
	}
	change.App = types.FormatOptionalAddress(app)
	change, err := change.Normalize(library)
	if err != nil {
		return err
	}
	config, err := k.storedConfig(ctx, library.Name, change.Side, app, change.Eid)
	if err != nil {
		return err
	}
	config.Uln, config.Executor = cmp.Or(change.Uln, config.Uln), cmp.Or(change.Executor, config.Executor)
	if app != defaults && change.Uln != nil {
		resolved, err := k.inherit(ctx, library, config)
		if err := cmp.Or(err, resolved.Uln.CheckHasDVN()); err != nil {
			return err
		}
	}
	emitConfigured(ctx, "config", app, config.Eid)
	return k.configs.Set(ctx, configKey(library.Name, config.Side, app, config.Eid), config)
}
