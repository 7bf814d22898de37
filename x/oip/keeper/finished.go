package keeper

import (
	"errors"
	"fmt"
	"time"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/oip/types"
)

// finishedKey is (time in Unix microseconds, kind, subject). The time is zero
// for a round or a participation that version 1 finished.
type finishedKey = collections.Triple[int64, string, pair]

// The kinds of finished record, with their subjects.
const (
	finishedRound    = "r" // message id
	finishedPart     = "p" // message id, coordinator
	finishedBallots  = "b" // proposal
	finishedAction   = "a" // asset, the sequence of the next action
	finishedSnapshot = "s" // asset, half; the time is that of the next snapshot
)

func micros(t *time.Time) int64 {
	if t == nil {
		return 0
	}
	return t.UnixMicro()
}

func roundFinished(round *types.Round) finishedKey {
	return collections.Join3(micros(round.FinishedAt), finishedRound, collections.Join(round.MessageID, ""))
}

// partFinished counts a participation as finished only once its round cannot
// begin again. Until then it is what refuses a replay.
func partFinished(part *types.Participation) finishedKey {
	return collections.Join3(max(micros(part.FinishedAt), micros(part.LastMoment)), finishedPart, collections.Join(part.MessageID, part.Coordinator))
}

// actionSuperseded finishes the action before next, so an asset always keeps its latest.
func actionSuperseded(next *types.HistoryEntry) finishedKey {
	return collections.Join3(next.Time.UnixMicro(), finishedAction, collections.Join(next.AssetID, fmt.Sprintf("%020d", next.Sequence)))
}

// snapshotSuperseded finishes the snapshot before next.
func snapshotSuperseded(next versionKey) finishedKey {
	return collections.Join3(next.K3(), finishedSnapshot, collections.Join(next.K1(), next.K2()))
}

// indexBallots finishes the ballots of a decided proposal, if it has any. The
// proposal stays: votes are signed for its id, which must not come free.
func (k Keeper) indexBallots(ctx sdk.Context, proposal *types.Proposal) error {
	ballots, err := firstValues(ctx, k.ballots, within(proposal.ProposalID), 1)
	if err != nil || len(ballots) == 0 {
		return err
	}
	return k.finished.Set(ctx, collections.Join3(proposal.VotingEndsAt.UnixMicro(), finishedBallots, collections.Join(proposal.ProposalID, "")))
}

// indexFinished builds the index of finished records from the records.
func (k Keeper) indexFinished(ctx sdk.Context) error {
	var (
		keys         []finishedKey
		decided      []types.Proposal
		lastAsset    string
		lastSnapshot versionKey
	)
	err := errors.Join(
		k.rounds.Walk(ctx, nil, func(_ string, round types.Round) (bool, error) {
			if round.State.Final() {
				keys = append(keys, roundFinished(&round))
			}
			return false, nil
		}),
		k.participations.Walk(ctx, nil, func(_ pair, part types.Participation) (bool, error) {
			if !part.Open() && !part.Resolved {
				keys = append(keys, partFinished(&part))
			}
			return false, nil
		}),
		k.history.Walk(ctx, nil, func(_ collections.Pair[string, uint64], entry types.HistoryEntry) (bool, error) {
			if entry.AssetID == lastAsset {
				keys = append(keys, actionSuperseded(&entry))
			}
			lastAsset = entry.AssetID
			return false, nil
		}),
		k.snapshots.Walk(ctx, nil, func(key versionKey, _ types.Snapshot) (bool, error) {
			if key.K1() == lastSnapshot.K1() && key.K2() == lastSnapshot.K2() {
				keys = append(keys, snapshotSuperseded(key))
			}
			lastSnapshot = key
			return false, nil
		}),
		k.proposals.Walk(ctx, nil, func(_ string, proposal types.Proposal) (bool, error) {
			if proposal.State != types.ProposalVoting {
				decided = append(decided, types.Proposal{ProposalID: proposal.ProposalID, VotingEndsAt: proposal.VotingEndsAt})
			}
			return false, nil
		}),
	)
	return errors.Join(err,
		each(keys, func(key finishedKey) error { return k.finished.Set(ctx, key) }),
		each(decided, func(proposal types.Proposal) error { return k.indexBallots(ctx, &proposal) }),
	)
}
