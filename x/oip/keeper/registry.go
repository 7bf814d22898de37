package keeper

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/oip/types"
)

// lookup returns the registry's entry that is in force at block time, or nil.
func lookup[T any](ctx sdk.Context, k Keeper, registry types.Registry, id string) (*T, error) {
	entry, err := versionAt(ctx, k.registry, string(registry), id, ctx.BlockTime().UnixMicro())
	if err != nil || entry == nil || entry.Json == "" {
		return nil, err
	}
	value := new(T)
	return value, oip.Decode([]byte(entry.Json), value)
}

func registryKey(entry types.RegistryEntry) versionKey {
	return collections.Join3(string(entry.Registry), entry.EntryID, entry.EffectiveAt.UnixMicro())
}

// applyChanges updates the registries and the parameters.
func (k Keeper) applyChanges(ctx sdk.Context, changes oip.Changes) error {
	ctx.GasMeter().ConsumeGas(gasPerPairing*uint64(len(changes.Nodes)), "OIP proofs of possession")
	if err := changes.VerifyKeys(); err != nil {
		return err
	}
	entries, err := types.RegistryEntries(changes, ctx.BlockTime())
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if entry.Json == "" {
			if err := k.dropLaterVersions(ctx, entry); err != nil {
				return err
			}
		}
		if err := k.registry.Set(ctx, registryKey(entry), entry); err != nil {
			return err
		}
		if err := events.EmitTyped(ctx, &types.EventRegistryChanged{Registry: entry.Registry, EntryID: entry.EntryID}); err != nil {
			return err
		}
	}
	params, err := k.params.Get(ctx)
	if err != nil {
		return err
	}
	if params, err = params.With(changes.Parameters); err != nil {
		return err
	}
	return k.params.Set(ctx, params)
}

// dropLaterVersions keeps a version that is not yet in force from undoing a removal.
func (k Keeper) dropLaterVersions(ctx sdk.Context, removal types.RegistryEntry) error {
	last := collections.Join3(string(removal.Registry), removal.EntryID, int64(math.MaxInt64))
	later, err := firstValues(ctx, k.registry, new(collections.Range[versionKey]).StartExclusive(registryKey(removal)).EndExclusive(last), 0)
	if err != nil {
		return err
	}
	return each(later, func(version types.RegistryEntry) error { return k.registry.Remove(ctx, registryKey(version)) })
}

// checkTargets resolves the message's addresses and checks that it is meant for this chain.
func (k Keeper) checkTargets(ctx sdk.Context, m *signed) error {
	targets := m.Header.Routing.TargetScope
	for i, address := range targets.TargetAddresses {
		path := fmt.Sprintf("header.routing.targetScope.targetAddresses[%d]", i)
		name, account, _ := strings.Cut(address, ":")
		chain, err := m.realm.chain(ctx, path, name)
		if err != nil {
			return err
		}
		if chain.TakesPart() {
			if _, err := types.ParseAccount(path, account); err != nil {
				return err
			}
		}
		reached := name == k.name(ctx)
		if scope := m.Route(); scope != nil {
			reached = slices.Contains(scope.TargetChains, name) || m.Forced() && chain.TakesPart()
		}
		if m.Regulates() && !reached {
			return oip.ErrWrongChain.Errorf(path, "the action does not run on %s", name)
		}
	}
	if m.Route() != nil {
		return k.checkCoordinator(ctx, m, k.name(ctx))
	}
	if len(targets.TargetChains) > 0 && !slices.Contains(targets.TargetChains, k.name(ctx)) {
		return oip.ErrWrongChain.Errorf("header.routing.targetScope.targetChains", "does not include %s", k.name(ctx))
	}
	return nil
}

// checkCoordinator checks that a chain is the one that may run the message's
// round: its source if that is a Missive chain, and otherwise its first target.
// Were any chain allowed, a bystander could start a rival round and abort both.
func (k Keeper) checkCoordinator(ctx sdk.Context, m *signed, chainID string) error {
	coordinator := m.Route().TargetChains[0]
	if source, isCosmos := strings.CutPrefix(m.Header.SourceChainID, "cosmos:"); isCosmos {
		chain, err := m.realm.chain(ctx, "", source)
		if err != nil && oip.CodeOf(err) != oip.ErrUnknownChainShortName {
			return err
		}
		if chain.TakesPart() {
			coordinator = source
		}
	}
	if coordinator != chainID {
		return oip.ErrWrongChain.Errorf("header.sourceChainId", "the coordinator of this message is %s, not %s", coordinator, chainID)
	}
	return m.realm.checkParticipants(ctx, []string{chainID})
}

// authorize returns the authority for which the message's signers speak, if its
// scope covers the action (unless that is empty), the asset and the chains.
func (k Keeper) authorize(ctx sdk.Context, m *signed, action oip.Action, asset oip.Asset, chains []string) (*oip.Authority, error) {
	code := oip.ErrNotAuthorized
	if m.critical() {
		code = oip.ErrCriticalNotAuthorized
	}
	id := m.node.AuthorityID
	if claim, ok := m.Payload.(*oip.RegulatoryAction); ok && claim.Payload.Authority.AuthorityID != id {
		return nil, code.Errorf("payload.payload.authority.authorityId", "node %q does not speak for %q", m.node.NodeID, claim.Payload.Authority.AuthorityID)
	}
	authority, err := m.realm.authority(ctx, id)
	if err != nil {
		return nil, err
	}
	if authority == nil {
		return nil, code.Errorf("header.sourceNodeId", "node %q speaks for no registered authority", m.node.NodeID)
	}
	if from := m.realm.effectiveAt; ctx.BlockTime().Before(from) {
		return nil, code.Errorf("", "the holders of %s have notice of its charter until %s", m.realm.denom, oip.NewTimestamp(from))
	}
	var own int64
	for _, signer := range m.signers {
		if signer.AuthorityID == id {
			own++
		}
	}
	if own < authority.MinSigners {
		return nil, code.Errorf("header.signerSet", "authority %q needs %d of its nodes to sign, got %d", id, authority.MinSigners, own)
	}
	if m.critical() && !authority.Level.AtLeast(oip.LevelNational) {
		return nil, code.Errorf("header.routing.priority", "authority %q is %s, and CRITICAL needs %s or above", id, authority.Level, oip.LevelNational)
	}
	if gap := authority.Gap(action, asset, chains); gap != "" {
		return nil, code.Errorf("", "%s is outside the scope of authority %q", gap, id)
	}
	return authority, nil
}
