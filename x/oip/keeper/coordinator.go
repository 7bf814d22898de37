package keeper

import (
	"encoding/json"
	"slices"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/oip/types"
)

// gasPerCharterLeg pays for the repeats to one chain, but for the message that each PREPARE holds.
const gasPerCharterLeg = 300_000

// openRound starts the round of a submitted sync, lock or action, or schedules it.
func (k Keeper) openRound(ctx sdk.Context, m *signed, schedule *oip.ScheduledExecution) (*oip.Ack, error) {
	scope := m.Route()
	round := &types.Round{
		MessageID: m.id(), AssetID: m.AssetID(), LastMoment: new(m.LastMoment()),
		Atomicity: scope.Atomicity, FallbackPolicy: scope.FallbackPolicy, TimeoutSeconds: scope.TimeoutSeconds,
	}
	if m.Regulates() {
		action, err := m.action()
		if err != nil {
			return nil, err
		}
		round.Action, round.AuthorityID, round.Critical = action.ActionType, m.node.AuthorityID, m.Forced()
	}
	if schedule != nil {
		err := k.scheduleRound(ctx, m, round, schedule.ExecuteAt.Time())
		return round.Ack(), err
	}
	refusal, err := k.startRound(ctx, m, round)
	if err != nil {
		return nil, err
	}
	// Nothing has left this chain yet, so a round that is already lost fails whole.
	if round.State == types.RoundAborted || round.State == types.RoundRollingBack {
		return nil, refusal
	}
	return round.Ack(), nil
}

func (k Keeper) scheduleRound(ctx sdk.Context, m *signed, round *types.Round, at time.Time) error {
	chains, err := k.route(ctx, m, round)
	if err != nil {
		return err
	}
	if err := k.prepay(ctx, m, chains, 1); err != nil {
		return err
	}
	round.State, round.Coherence, round.ExecuteAt = types.RoundScheduled, types.Synced, new(at)
	if err := k.saveMessage(ctx, m); err != nil {
		return err
	}
	if err := k.rounds.Set(ctx, round.MessageID, *round); err != nil {
		return err
	}
	if err := events.EmitTyped(ctx, &types.EventRound{MessageID: round.MessageID, State: round.State}); err != nil {
		return err
	}
	// An executeAt in the past earns no place ahead of actions that are already waiting.
	if at.Before(ctx.BlockTime()) {
		at = thisBlock(ctx)
	}
	return k.setTimer(ctx, types.TimerSchedule, round.MessageID, at)
}

// route returns the chains of a round, once the sender is known to reach all of them.
func (k Keeper) route(ctx sdk.Context, m *signed, round *types.Round) ([]string, error) {
	chains := slices.Clone(m.Route().TargetChains)
	if round.Critical {
		all, err := m.realm.allChains(ctx, round.AssetID)
		if err != nil {
			return nil, err
		}
		for _, chain := range all {
			if !slices.Contains(chains, chain) {
				chains = append(chains, chain)
			}
		}
	}
	if err := m.realm.checkParticipants(ctx, chains); err != nil || round.Action == "" && m.realm.charter == nil {
		return chains, err
	}
	target, err := k.getAsset(ctx, round.AssetID)
	if err != nil {
		return nil, err
	}
	_, err = k.authorize(ctx, m, round.Action, target.Asset, chains)
	return chains, err
}

// prepay charges for what block hooks may send for a round under a charter, as anyone
// can have one and hooks are free. They send so many PREPAREs to each chain, and any retries.
func (k Keeper) prepay(ctx sdk.Context, m *signed, chains []string, prepares uint64) error {
	if m.realm.charter == nil {
		return nil
	}
	if m.Route().FallbackPolicy == oip.FallbackRetry {
		params, err := k.params.Get(ctx)
		if err != nil {
			return err
		}
		prepares += uint64(params.MaxRetries)
	}
	text, err := oip.Canonical(m.Message)
	for _, chain := range chains {
		if chain != k.name(ctx) {
			ctx.GasMeter().ConsumeGas(gasPerCharterLeg+prepares*uint64(len(text))*ctx.KVGasConfig().WriteCostPerByte, "OIP retries")
		}
	}
	return err
}

// startRound sends PREPARE. refusal is the first one that came back at once, from
// this chain's own part or from the queue.
func (k Keeper) startRound(ctx sdk.Context, m *signed, round *types.Round) (refusal, err error) {
	chains, err := k.route(ctx, m, round)
	if err == nil && round.State != types.RoundScheduled {
		err = k.prepay(ctx, m, chains, 0)
	}
	if err != nil {
		return nil, err
	}
	if err := k.setTerms(ctx, m, round, chains); err != nil {
		return nil, err
	}
	var mutations *oip.Mutations
	if added := chains[len(m.Route().TargetChains):]; round.Critical && (len(added) > 0 || round.Atomicity != oip.AllOrNothing) {
		mutations = &oip.Mutations{}
		if len(added) > 0 {
			mutations.ScopeExpanded = added
		}
		if round.Atomicity != oip.AllOrNothing {
			round.Atomicity, mutations.AtomicityChanged = oip.AllOrNothing, oip.AllOrNothing
		}
	}
	m.AppendSlip(k.slipEntry(ctx, "routing", oip.Object{"chains": chains, "atomicity": round.Atomicity}, mutations))
	if err := k.saveMessage(ctx, m); err != nil {
		return nil, err
	}
	for _, chain := range chains {
		// This chain goes first, so that its refusal troubles no other.
		at := len(round.Legs)
		if chain == k.name(ctx) {
			at = 0
		}
		round.Legs = slices.Insert(round.Legs, at, types.Leg{ChainID: chain, Phase: oip.PhasePrepare})
	}
	return k.driveNoting(ctx, round)
}

// setTerms decides what the round's PREPARE asks for beyond its message.
func (k Keeper) setTerms(ctx sdk.Context, m *signed, round *types.Round, chains []string) error {
	// A chain of version 1 would refuse these, or take them for something else.
	if m.Scope() == nil || m.Header.MessageType == oip.TypeLockManagement || m.Escalation() != "" ||
		len(m.Holders("")) > 0 || m.realm.charter != nil || m.id() != m.Header.MessageID {
		round.Version, round.MinVersion = types.RequestVersion2, types.RequestVersion2
	}
	if round.Action == "" {
		return nil
	}
	round.Version = types.RequestVersion2
	if round.Action == oip.Recover { // A release stops nothing.
		return nil
	}
	binding, err := find(ctx, k.bindings, round.AssetID)
	// An action on named holders needs a binding on each of its chains in any case.
	if round.Binding = binding; binding == nil && len(chains) > 1 && len(m.Holders("")) == 0 {
		round.Binding = &types.Binding{}
	}
	return err
}

func (k Keeper) saveMessage(ctx sdk.Context, m *signed) (err error) {
	stored := types.RoundMessage{MessageID: m.id()}
	if stored.Message, err = canonical(m.WithoutSlip()); err != nil {
		return err
	}
	if stored.RoutingSlip, err = canonical(m.Header.Routing.RoutingSlip); err != nil {
		return err
	}
	return k.roundMessages.Set(ctx, m.id(), stored)
}

// lastMoment returns a round's last moment. A round of version 1 is given one from its message.
func (k Keeper) lastMoment(ctx sdk.Context, round *types.Round) (time.Time, error) {
	if round.LastMoment == nil {
		stored, err := k.roundMessages.Get(ctx, round.MessageID)
		if err != nil {
			return time.Time{}, err
		}
		message, err := oip.Parse([]byte(stored.Message))
		if err != nil {
			return time.Time{}, err
		}
		round.LastMoment = new(message.LastMoment())
	}
	return *round.LastMoment, nil
}

// loadMessage checks a round's message again, against the registries of today.
func (k Keeper) loadMessage(ctx sdk.Context, messageID string) (*signed, error) {
	stored, err := k.roundMessages.Get(ctx, messageID)
	if err != nil {
		return nil, err
	}
	m, err := k.authenticate(ctx, stored.Message)
	if err != nil {
		return nil, err
	}
	m.filedAs = messageID
	return m, json.Unmarshal([]byte(stored.RoutingSlip), &m.Header.Routing.RoutingSlip)
}
