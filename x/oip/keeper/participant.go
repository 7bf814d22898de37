package keeper

import (
	"bytes"
	"slices"
	"time"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/oip/types"
)

// scheduleTolerance is how far this chain's clock may lag the coordinator's
// before a scheduled action counts as early.
const scheduleTolerance = time.Minute

// participate carries out one request of a coordinator. A repeat changes nothing.
//
// There is no timer here: once prepared, a chain waits for the coordinator,
// because it cannot know whether the others have been told to finalize.
func (k Keeper) participate(ctx sdk.Context, coordinator string, request types.Request) error {
	part, err := find(ctx, k.participations, collections.Join(request.MessageID, coordinator))
	if err != nil {
		return err
	}
	var reached oip.Phase
	if part != nil {
		reached = part.Phase
	}
	switch asked := request.Phase; {
	case asked == oip.PhasePrepare && reusesID(ctx, part, request):
		return oip.ErrDeduplicationDetected.Errorf("header.messageId", "%s is the id of an earlier round", request.MessageID)
	case asked == types.PhaseRollback && reusesID(ctx, part, request):
		return nil
	case asked == oip.PhasePrepare && reached == "":
		return k.prepare(ctx, coordinator, request)
	case asked == oip.PhaseCommit && reached == oip.PhasePrepare:
		return k.commitPart(ctx, part)
	case asked == oip.PhaseFinalize && reached == oip.PhaseCommit:
		return k.closePart(ctx, part, true)
	case asked == types.PhaseRollback && reached == "":
		// The record keeps out a PREPARE that a change of route has delayed.
		last := ctx.BlockTime().Add(oip.MaxRoundLife)
		if request.LastMoment != nil && request.LastMoment.Before(last) {
			last = *request.LastMoment
		}
		return k.finishPart(ctx, &types.Participation{MessageID: request.MessageID, Coordinator: coordinator, Phase: asked, LastMoment: &last})
	case asked == oip.PhaseFinalize && reached == "" && (request.LastMoment == nil || request.LastMoment.Before(ctx.BlockTime())):
		// FINALIZE follows this chain's COMMIT, and of what can follow that only a finalized part
		// expires. So this is a repeat whose first answer was lost, and a refusal would be retried for ever.
		return nil
	case asked == types.PhaseRollback && part.Open():
		return k.closePart(ctx, part, false)
	case asked == reached, phaseOrder(asked) > 0 && phaseOrder(asked) < phaseOrder(reached):
		return nil
	case reached == types.PhaseRollback, reached == oip.PhaseFinalize && asked == types.PhaseRollback:
		return oip.ErrReconciliationRequired.Errorf("", "round %s has ended here with %s", request.MessageID, reached)
	default:
		return oip.ErrInvalidPhase.Errorf("", "%.16q does not follow %q", asked, reached)
	}
}

// reusesID reports whether the coordinator has forgotten a round that is final
// here, and taken another message with its id. That must not pass for a repeat.
func reusesID(ctx sdk.Context, part *types.Participation, request types.Request) bool {
	if part == nil || part.Phase != oip.PhaseFinalize {
		return false
	}
	// A record of version 1 has no last moment, and a signer can choose the same one twice.
	if request.Phase == oip.PhasePrepare && len(part.Rank) > 0 {
		ctx.GasMeter().ConsumeGas(gasPerByte*uint64(len(request.Message)), "OIP parsing")
		message, err := oip.Parse([]byte(request.Message))
		if err != nil {
			return true
		}
		content, err := message.SigningBytes()
		return err != nil || !bytes.HasSuffix(part.Rank, oip.DigestOf(content))
	}
	return part.LastMoment != nil && request.LastMoment != nil && !part.LastMoment.Equal(*request.LastMoment)
}

// phaseOrder numbers the three phases from one, and gives zero for anything else.
func phaseOrder(phase oip.Phase) int {
	return 1 + slices.Index([]oip.Phase{oip.PhasePrepare, oip.PhaseCommit, oip.PhaseFinalize}, phase)
}

// prepare checks the signed message against this chain's own registries and
// state, and claims the asset.
func (k Keeper) prepare(ctx sdk.Context, coordinator string, request types.Request) error {
	if err := k.gate.CheckRunning(ctx); err != nil {
		return err
	}
	m, err := k.authenticate(ctx, request.Message)
	if err != nil {
		return err
	}
	scope := m.Route()
	if scope == nil || m.id() != request.MessageID && types.StandInID(m.digest) != request.MessageID {
		return oip.ErrInvalidPhase.Errorf("", "the message is not that of round %s", request.MessageID)
	}
	m.filedAs = request.MessageID
	if err := k.checkCoordinator(ctx, m, coordinator); err != nil {
		return err
	}
	forced := m.Forced()
	if !forced && !slices.Contains(scope.TargetChains, k.name(ctx)) {
		return oip.ErrWrongChain.Errorf("crossChainScope.targetChains", "does not include %s", k.name(ctx))
	}
	if err := checkTimely(ctx, m); err != nil {
		return err
	}
	if err := k.checkFirstRound(ctx, m); err != nil {
		return err
	}
	part := &types.Participation{
		MessageID: m.id(), Coordinator: coordinator, Phase: oip.PhasePrepare,
		Rank: m.rank(), Guaranteed: scope.Atomicity == oip.Guaranteed && !forced, LastMoment: new(m.LastMoment()),
	}
	if done, err := k.cameByHand(ctx, m); err != nil {
		return err
	} else if done {
		part.Phase = oip.PhaseFinalize
		return k.finishPart(ctx, part)
	}
	if err := k.checkEvidence(ctx, m); err != nil {
		return err
	}
	if err := k.planPart(ctx, m, part); err != nil {
		return err
	}
	if err := k.checkBinding(ctx, m, request.Binding); err != nil {
		return err
	}
	var slip []oip.SlipEntry
	if err := oip.Decode([]byte(request.RoutingSlip), &slip); err != nil {
		return err
	}
	if part.RoutingSlip, err = canonical(append(slip, k.slipEntry(ctx, "prepare", oip.Object{"coordinator": coordinator}, nil))); err != nil {
		return err
	}
	return k.savePart(ctx, part)
}

// checkTimely refuses a PREPARE that no honest coordinator could still have on
// its way. That is what lets the record of a round expire.
func checkTimely(ctx sdk.Context, m *signed) error {
	if last := m.LastMoment(); last.Before(ctx.BlockTime()) {
		return oip.ErrMessageTTLExpired.Errorf("header.timestamp", "its round had to begin by %s", oip.NewTimestamp(last))
	}
	return nil
}

// checkFirstRound refuses a message that has run here under another coordinator or
// id, which a change to the chain registry can give it. The id alone is not enough
// to tell: any node could copy that to keep an action out.
func (k Keeper) checkFirstRound(ctx sdk.Context, m *signed) error {
	rank := m.rank()
	return each([]string{m.Header.MessageID, types.StandInID(m.digest)}, func(id string) error {
		return k.participations.Walk(ctx, within(id), func(_ pair, part types.Participation) (bool, error) {
			if bytes.Equal(part.Rank, rank) {
				return true, oip.ErrDeduplicationDetected.Errorf("header.messageId", "%s has already coordinated this message", part.Coordinator)
			}
			return false, nil
		})
	})
}

// planPart fills in the effect of a message, and what would undo it.
func (k Keeper) planPart(ctx sdk.Context, m *signed, part *types.Participation) (err error) {
	switch payload := m.Payload.(type) {
	case *oip.RegulatoryAction:
		if payload.Payload.Cancels != "" {
			return oip.ErrInvalidPhase.Errorf("payload.payload.cancels", "a cancellation has no round")
		}
		if s := payload.ScheduledExecution; s != nil && s.ExecuteAt.Time().After(ctx.BlockTime().Add(scheduleTolerance)) {
			return oip.ErrTimestampInFuture.Errorf("payload.scheduledExecution.executeAt", "has not come yet")
		}
	case *oip.LockManagement:
		if !m.Regulates() {
			part.Effect, err = k.planLock(ctx, m, payload)
			return err
		}
	case *oip.StateSync:
		if !m.Regulates() {
			if part.Effect, err = k.planSync(ctx, m, payload); err != nil {
				return err
			}
			part.PreviousDocument, err = find(ctx, k.documents, m.AssetID())
			return err
		}
	}
	if part.Effect, err = k.planAction(ctx, m); err != nil {
		return err
	}
	return each(part.Effect.Regulations(), func(next types.Regulation) error {
		previous, err := k.regulationOf(ctx, next.AssetID, next.Holder)
		if next.Holder == "" {
			part.PreviousRegulation = &previous
		} else {
			part.PreviousHolders = append(part.PreviousHolders, previous)
		}
		return err
	})
}

// commitPart applies the effect, unless its sender has been struck off since PREPARE.
func (k Keeper) commitPart(ctx sdk.Context, part *types.Participation) error {
	if !part.Guaranteed {
		realm, err := k.realmOf(ctx, part.Effect.AssetID)
		if err != nil {
			return err
		}
		node, err := realm.node(ctx, part.Effect.NodeID)
		if err != nil {
			return err
		}
		if node == nil {
			return oip.ErrInvalidSourceAuthentication.Errorf("header.sourceNodeId", "node %q is no longer registered", part.Effect.NodeID)
		}
		if part.Effect.Action != "" {
			regulation := part.Effect.Regulations()[0]
			authority, err := realm.authority(ctx, regulation.AuthorityID)
			if err != nil {
				return err
			}
			if authority == nil {
				return oip.ErrNotAuthorized.Errorf("", "authority %q is no longer registered", regulation.AuthorityID)
			}
		}
	}
	if err := k.commit(ctx, part.Effect); err != nil {
		return err
	}
	part.Phase = oip.PhaseCommit
	return k.savePart(ctx, part)
}

// closePart makes an open participation final or undoes it, and frees the asset.
func (k Keeper) closePart(ctx sdk.Context, part *types.Participation, apply bool) (err error) {
	effect, committed := part.Effect, part.Phase == oip.PhaseCommit
	switch {
	case apply && committed:
		err = k.finalize(ctx, effect)
	case apply:
		err = k.applyNow(ctx, effect)
	case committed && effect.Document != nil:
		err = k.setDocument(ctx, effect.AssetID, part.PreviousDocument)
	case committed:
		err = k.changeRegulations(ctx, effect, part.Previous())
	}
	if err != nil {
		return err
	}
	if err := each(claimKeys(effect), func(claim pair) error { return k.claims.Remove(ctx, claim) }); err != nil {
		return err
	}
	closed := types.Participation{
		MessageID: part.MessageID, Coordinator: part.Coordinator, Phase: types.PhaseRollback, Rank: part.Rank, RoutingSlip: part.RoutingSlip,
		LastMoment: part.LastMoment, Resolved: part.Resolved,
	}
	if apply {
		closed.Phase = oip.PhaseFinalize
	}
	return k.finishPart(ctx, &closed)
}

// finishPart stores a participation that has just ended, and lines it up to expire.
func (k Keeper) finishPart(ctx sdk.Context, part *types.Participation) error {
	part.FinishedAt = new(ctx.BlockTime())
	if err := k.savePart(ctx, part); err != nil || part.Resolved {
		return err
	}
	return k.finished.Set(ctx, partFinished(part))
}

func (k Keeper) savePart(ctx sdk.Context, part *types.Participation) error {
	key := collections.Join(part.MessageID, part.Coordinator)
	if part.Open() {
		if err := each(claimKeys(part.Effect), func(claim pair) error { return k.claims.Set(ctx, claim, key) }); err != nil {
			return err
		}
	}
	return k.participations.Set(ctx, key, *part)
}
