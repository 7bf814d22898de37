package keeper

import (
	"context"
	"errors"
	"math"

	"cosmossdk.io/collections"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
)

// defaults is the app under which the authority's choices and configurations are kept.
var defaults packet.Address

func (k *Keeper) registerLibrary(ctx context.Context, library types.Library) error {
	if err := library.Validate(); err != nil {
		return err
	}
	registered, err := k.allLibraries(ctx)
	if err != nil {
		return err
	}
	for _, other := range registered {
		if other.Name == library.Name {
			return types.ErrAlreadyRegistered.Wrapf("library %s", library.Name)
		}
	}
	if len(registered) == types.MaxLibraries {
		return types.ErrLimit.Wrapf("the registry holds %d libraries", types.MaxLibraries)
	}
	emitConfigured(ctx, "registry", defaults, 0)
	return errors.Join(k.libraryOrder.Set(ctx, uint64(len(registered)), library.Name), k.libraries.Set(ctx, library.Name, library))
}

func (k *Keeper) allLibraries(ctx context.Context) (libraries []types.Library, err error) {
	err = k.libraryOrder.Walk(ctx, nil, func(_ uint64, name string) (bool, error) {
		library, err := k.libraries.Get(ctx, name)
		libraries = append(libraries, library)
		return false, err
	})
	return libraries, err
}

func (k *Keeper) library(ctx context.Context, name string) (types.Library, error) {
	library, err := k.libraries.Get(ctx, name)
	if errors.Is(err, collections.ErrNotFound) {
		return library, types.ErrUnknownLibrary.Wrapf("%.40q", name)
	}
	return library, err
}

// addRemote never replaces an entry: that would change whom a proof library believes.
func (k *Keeper) addRemote(ctx context.Context, remote types.Remote) error {
	if err := remote.Validate(); err != nil {
		return err
	}
	remotes, err := k.allRemotes(ctx)
	if err != nil {
		return err
	}
	for _, other := range remotes {
		if other.Eid == remote.Eid || other.ChainId == remote.ChainId {
			return types.ErrAlreadyRegistered.Wrapf("endpoint %d is %s", other.Eid, other.ChainId)
		}
	}
	if len(remotes) == types.MaxRemotes {
		return types.ErrLimit.Wrapf("there are %d remotes", types.MaxRemotes)
	}
	emitConfigured(ctx, "remote", defaults, remote.Eid)
	return k.remotes.Set(ctx, remote.Eid, remote.ChainId)
}

func (k *Keeper) allRemotes(ctx context.Context) (remotes []types.Remote, err error) {
	err = k.remotes.Walk(ctx, nil, func(eid uint32, chainID string) (bool, error) {
		remotes = append(remotes, types.Remote{Eid: eid, ChainId: chainID})
		return false, nil
	})
	return remotes, err
}

// checkUsable returns an error unless a library is registered, serves the side and supports the endpoint.
func (k *Keeper) checkUsable(ctx context.Context, name string, side types.Side, eid uint32) error {
	library, err := k.library(ctx, name)
	if err != nil {
		return err
	}
	if err := library.CheckSide(side); err != nil {
		return err
	}
	return k.checkSupported(ctx, library, side, eid)
}

func (k *Keeper) checkSupported(ctx context.Context, library types.Library, side types.Side, eid uint32) error {
	switch library.Kind {
	case types.KindULN:
		config, err := k.storedConfig(ctx, library.Name, side, defaults, eid)
		if err == nil && config.Uln == nil {
			return types.ErrUnsupportedEID.Wrapf("library %s has no default DVNs for endpoint %d", library.Name, eid)
		}
		return err
	case types.KindProof:
		_, err := k.RemoteChain(ctx, eid)
		return err
	default:
		return types.ValidateEID(eid)
	}
}

// RemoteChain returns the name of the chain that an endpoint id stands for.
func (k *Keeper) RemoteChain(ctx context.Context, eid uint32) (string, error) {
	chainID, err := k.remotes.Get(ctx, eid)
	if errors.Is(err, collections.ErrNotFound) {
		return "", types.ErrUnsupportedEID.Wrapf("endpoint %d is tied to no chain", eid)
	}
	return chainID, err
}

func (k *Keeper) choice(ctx context.Context, app packet.Address, eid uint32) (types.LibraryChoice, error) {
	choice, err := orZero(k.choices.Get(ctx, appKey(app, eid)))
	choice.App, choice.Eid = types.FormatOptionalAddress(app), eid
	return choice, err
}

// choiceInForce returns the app's own record if it has chosen for that side,
// and otherwise the default one. A grace period goes with its record.
func (k *Keeper) choiceInForce(ctx context.Context, side types.Side, app packet.Address, eid uint32) (types.LibraryChoice, error) {
	choice, err := k.choice(ctx, app, eid)
	if err != nil || choice.Library(side) != "" {
		return choice, err
	}
	return k.choice(ctx, defaults, eid)
}

func (k *Keeper) sendLibrary(ctx context.Context, app packet.Address, eid uint32) (types.Library, error) {
	choice, err := k.choiceInForce(ctx, types.SideSend, app, eid)
	if err != nil {
		return types.Library{}, err
	}
	if choice.SendLibrary == "" {
		return types.Library{}, types.ErrNoSendLibrary.Wrapf("neither the app nor the chain has chosen one for endpoint %d", eid)
	}
	library, err := k.library(ctx, choice.SendLibrary)
	if err == nil && library.Kind == types.KindBlocked {
		return library, types.ErrBlocked.Wrapf("sending to endpoint %d is shut", eid)
	}
	return library, err
}

// receiveLibraries returns those that may verify now: the one in force, then
// any in its grace period. It returns none if none is in force.
func (k *Keeper) receiveLibraries(ctx context.Context, app packet.Address, eid uint32) ([]string, error) {
	choice, err := k.choiceInForce(ctx, types.SideReceive, app, eid)
	switch {
	case err != nil || choice.ReceiveLibrary == "":
		return nil, err
	case choice.GraceExpiry > height(ctx) && choice.GraceLibrary != "" && choice.GraceLibrary != choice.ReceiveLibrary:
		return []string{choice.ReceiveLibrary, choice.GraceLibrary}, nil
	default:
		return []string{choice.ReceiveLibrary}, nil
	}
}

func errNoReceiveLibrary(eid uint32) error {
	return types.ErrNoReceiveLibrary.Wrapf("neither the app nor the chain has chosen one for endpoint %d", eid)
}

func (k *Keeper) checkMayVerify(ctx context.Context, library string, app packet.Address, eid uint32) error {
	valid, err := k.receiveLibraries(ctx, app, eid)
	switch {
	case err != nil:
		return err
	case len(valid) == 0:
		return errNoReceiveLibrary(eid)
	case library != valid[0] && library != valid[len(valid)-1]:
		return types.ErrInvalidReceiveLibrary.Wrapf("expected %s, got %s", valid[0], library)
	}
	return nil
}

// selection is a change of library, by an app or for the defaults.
type selection struct {
	app     packet.Address
	eid     uint32
	side    types.Side
	library string
	grace   uint64
}

// choose applies a selection whose library and signer have been checked.
func (k *Keeper) choose(ctx context.Context, s selection) error {
	choice, err := k.choice(ctx, s.app, s.eid)
	if err != nil {
		return err
	}
	old := choice.Library(s.side)
	switch {
	case old == s.library:
		return types.ErrSameValue.Wrapf("library %q", old)
	case s.side == types.SideSend && s.grace > 0:
		return types.ErrInvalidRequest.Wrap("only the receiving side has a grace period")
	case s.grace > 0 && s.app != defaults && (old == "" || s.library == ""):
		return types.ErrGraceOnDefault.Wrap("choose the new library with no grace, then set a grace period for the old one by name")
	case s.grace > math.MaxUint64-height(ctx):
		return types.ErrInvalidExpiry.Wrapf("a grace period of %d blocks has no end", s.grace)
	case s.side == types.SideSend:
		choice.SendLibrary = s.library
	case s.grace > 0 && old != "":
		choice.ReceiveLibrary, choice.GraceLibrary, choice.GraceExpiry = s.library, old, height(ctx)+s.grace
	default:
		choice.ReceiveLibrary, choice.GraceLibrary, choice.GraceExpiry = s.library, "", 0
	}
	emitConfigured(ctx, "library", s.app, s.eid)
	return k.choices.Set(ctx, appKey(s.app, s.eid), choice)
}

// setGrace replaces a grace period, once its library and signer have been checked.
func (k *Keeper) setGrace(ctx context.Context, app packet.Address, eid uint32, library string, expiry uint64) error {
	choice, err := k.choice(ctx, app, eid)
	if err != nil {
		return err
	}
	if app != defaults && choice.ReceiveLibrary == "" {
		switch valid, err := k.receiveLibraries(ctx, app, eid); {
		case err != nil:
			return err
		case len(valid) == 0:
			return errNoReceiveLibrary(eid)
		}
		return types.ErrGraceOnDefault.Wrap("the app follows the default, and the default's grace period")
	}
	if expiry != 0 && expiry <= height(ctx) {
		return types.ErrInvalidExpiry.Wrapf("height %d is not above %d", expiry, height(ctx))
	}
	if choice.GraceLibrary, choice.GraceExpiry = library, expiry; expiry == 0 {
		choice.GraceLibrary = ""
	}
	emitConfigured(ctx, "grace", app, eid)
	return k.choices.Set(ctx, appKey(app, eid), choice)
}
