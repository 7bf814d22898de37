package types

import (
	"slices"
	"time"

	"github.com/missive-zone/missive/pkg/oip"
)

// The formats of a request.
const (
	// RequestVersion is the one that every chain takes.
	RequestVersion = 1
	// RequestVersion2 is for a PREPARE that asks for more than version 1 of Missive gives.
	RequestVersion2 = 2
)

// PhaseRollback undoes PREPARE and COMMIT. It is Missive's extension.
const PhaseRollback oip.Phase = "ROLLBACK"

// RoundState is how far a round has come.
type RoundState string

// The states of a round. The last four are final.
const (
	RoundScheduled   RoundState = "SCHEDULED"
	RoundPreparing   RoundState = "PREPARING"
	RoundCommitting  RoundState = "COMMITTING"
	RoundFinalizing  RoundState = "FINALIZING"
	RoundRollingBack RoundState = "ROLLING_BACK"
	RoundCompleted   RoundState = "COMPLETED"
	RoundPartial     RoundState = "PARTIAL"
	RoundAborted     RoundState = "ABORTED"
	RoundCancelled   RoundState = "CANCELLED"
)

// Final reports whether the round has ended on every chain.
func (s RoundState) Final() bool {
	return s == RoundCompleted || s == RoundPartial || s == RoundAborted || s == RoundCancelled
}

// Coherence says whether the chains of a round agree.
type Coherence string

// The values of Coherence.
const (
	Synced             Coherence = "SYNCED"
	Syncing            Coherence = "SYNCING"
	Diverged           Coherence = "DIVERGED"
	RollbackIncomplete Coherence = "ROLLBACK_INCOMPLETE"
)

// maxBackoff keeps a chain that returns from waiting long for the next attempt.
const maxBackoff = time.Hour

// Leg returns the leg for a chain, or nil.
func (r *Round) Leg(chainID string) *Leg {
	for i := range r.Legs {
		if r.Legs[i].ChainID == chainID {
			return &r.Legs[i]
		}
	}
	return nil
}

// Decided reports whether a leg's request is past taking back. Such a request
// is repeated until the chain accepts it, whatever the fallback policy.
func (r *Round) Decided(leg *Leg) bool {
	return leg.Phase == oip.PhaseFinalize || leg.Phase == PhaseRollback ||
		leg.Phase == oip.PhaseCommit && r.Atomicity == oip.Guaranteed
}

// Revocable reports whether the round can still be stopped on every chain.
func (r *Round) Revocable() bool {
	if r.State.Final() || r.State == RoundRollingBack {
		return false
	}
	return !slices.ContainsFunc(r.Legs, func(leg Leg) bool { return leg.Phase != PhaseRollback && r.Decided(&leg) })
}

// Wait returns how long to wait for the answer to a leg's latest attempt. It
// doubles with each one.
func (r *Round) Wait(leg *Leg) time.Duration {
	timeout := Seconds(r.TimeoutSeconds)
	return max(timeout, min(timeout<<min(leg.Attempts-1, 12), maxBackoff))
}

// Fail gives up an undecided leg. Unless the round's terms let the other chains
// go on without it, all of them roll back.
func (r *Round) Fail(leg *Leg, code oip.Code) {
	leg.Error = code
	if r.Error == "" {
		r.Error = code
	}
	if r.Atomicity == oip.BestEffort || r.Atomicity == oip.Guaranteed && r.FallbackPolicy == oip.FallbackPartial {
		leg.rollBack()
		return
	}
	r.Abort(r.Error)
}

// Abort rolls a revocable round back on every chain.
func (r *Round) Abort(code oip.Code) {
	r.Error = code
	for i := range r.Legs {
		r.Legs[i].rollBack()
	}
}

// rollBack also goes to a chain that refused: an earlier or later attempt may
// have been accepted.
func (l *Leg) rollBack() {
	if l.Phase != PhaseRollback {
		l.ask(PhaseRollback)
		l.Done = !l.Reached
	}
}

func (l *Leg) ask(phase oip.Phase) {
	l.Phase, l.Done, l.Attempts, l.Deadline = phase, false, 0, nil
}

// Advance moves legs on to their next phase, and brings State and Coherence up
// to date. Under BEST_EFFORT each leg moves alone; otherwise none moves until
// every chain that is still in the round has answered.
func (r *Round) Advance() {
	waiting := slices.ContainsFunc(r.Legs, func(leg Leg) bool { return leg.Phase != PhaseRollback && !leg.Done })
	for i := range r.Legs {
		switch leg := &r.Legs[i]; {
		case !leg.Done || waiting && r.Atomicity != oip.BestEffort:
		case leg.Phase == oip.PhasePrepare:
			leg.ask(oip.PhaseCommit)
		case leg.Phase == oip.PhaseCommit:
			leg.ask(oip.PhaseFinalize)
		}
	}
	r.State, r.Coherence = r.summarise()
}

func (r *Round) summarise() (RoundState, Coherence) {
	open := map[oip.Phase]bool{}
	var applied, undone int
	coherence := Synced
	for _, leg := range r.Legs {
		switch {
		case !leg.Done:
			open[leg.Phase] = true
		case leg.Abandoned && leg.Phase == PhaseRollback:
			undone, coherence = undone+1, RollbackIncomplete
		case leg.Abandoned: // It may have done either.
			applied, undone = applied+1, undone+1
		// A chain that needs reconciling did the opposite of what was asked.
		case (leg.Phase == PhaseRollback) == (leg.Error == oip.ErrReconciliationRequired):
			applied++
		default:
			undone++
		}
	}
	switch {
	case open[oip.PhasePrepare]:
		return RoundPreparing, Syncing
	case open[oip.PhaseCommit]:
		return RoundCommitting, Syncing
	case open[oip.PhaseFinalize]:
		return RoundFinalizing, Syncing
	case open[PhaseRollback]:
		return RoundRollingBack, RollbackIncomplete
	case applied > 0 && undone > 0:
		return RoundPartial, Diverged
	case applied > 0:
		return RoundCompleted, Synced
	case r.Error == oip.ErrCancelled, r.Error == oip.ErrConditionNotMet:
		return RoundCancelled, coherence
	default:
		return RoundAborted, coherence
	}
}

// Ack returns the general ACK for the round as it stands.
func (r *Round) Ack() *oip.Ack {
	ack := &oip.Ack{AcknowledgedMessageID: r.MessageID, AckType: oip.AckReceived, ResultCode: string(r.State)}
	switch r.State {
	case RoundCompleted, RoundPartial:
		ack.AckType, ack.ResultData = oip.AckProcessed, oip.Object{"coherence": r.Coherence}
		if old := r.Version1Chains(); len(old) > 0 {
			ack.ResultData["version1Chains"] = old
		}
	case RoundAborted, RoundCancelled:
		ack.AckType, ack.ResultCode, ack.ErrorDetails = oip.AckFailed, string(r.Error), oip.Object{"code": r.Error}
	}
	return ack
}

// Version1Chains returns the chains that took the round without the guarantees of request version 2.
func (r *Round) Version1Chains() (chains []string) {
	for _, leg := range r.Legs {
		if leg.Version1 {
			chains = append(chains, leg.ChainID)
		}
	}
	return chains
}

// Previous returns the regulations that a rollback restores.
func (p Participation) Previous() []Regulation {
	if p.PreviousRegulation != nil {
		return []Regulation{*p.PreviousRegulation}
	}
	return p.PreviousHolders
}

// Open reports whether the chain still waits for the coordinator's decision.
func (p Participation) Open() bool { return p.Phase == oip.PhasePrepare || p.Phase == oip.PhaseCommit }
