package keeper

import (
	"cmp"

	"cosmossdk.io/collections"
	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/oip/types"
)

func (k Keeper) handleGovernance(ctx sdk.Context, m *signed, p *oip.Governance) (*oip.Ack, error) {
	switch {
	case p.Proposes():
		return k.propose(ctx, m, p)
	case p.GovernanceType == oip.GovernanceVote:
		return k.vote(ctx, m, p)
	default:
		return processed(m.id(), oip.Object{"executionResult": oip.ExecutionSuccess}), k.execute(ctx, p.ExecutionDetails)
	}
}

func (k Keeper) propose(ctx sdk.Context, m *signed, p *oip.Governance) (*oip.Ack, error) {
	const path = "payload.proposalDetails"
	id, details := cmp.Or(p.ProposalID, m.id()), p.ProposalDetails
	params, err := k.params.Get(ctx)
	if err != nil {
		return nil, err
	}
	exists, err := k.proposals.Has(ctx, id)
	switch {
	case err != nil:
		return nil, err
	case exists:
		return nil, oip.ErrAlreadyExists.Errorf("payload.proposalId", "there is already a proposal %q", id)
	case details.VotingPeriodSeconds < params.MinVotingPeriodSeconds:
		return nil, oip.ErrLimitExceeded.Errorf(path+".votingPeriodSeconds", "must be at least %d", params.MinVotingPeriodSeconds)
	case details.ExecutionDelaySeconds < params.MinExecutionDelaySeconds:
		return nil, oip.ErrLimitExceeded.Errorf(path+".executionDelaySeconds", "must be at least %d", params.MinExecutionDelaySeconds)
	}
	changes, err := details.Changes()
	if err != nil {
		return nil, err
	}
	// Nobody should vote on changes that cannot be made.
	trial, _ := ctx.CacheContext()
	if err := k.applyChanges(trial, changes); err != nil {
		return nil, err
	}
	end := ctx.BlockTime().Add(types.Seconds(details.VotingPeriodSeconds))
	proposal := types.Proposal{
		ProposalID: id, Proposer: m.node.NodeID, Kind: details.ProposalKind, Title: details.Title, Description: details.Description,
		VotingEndsAt: end, ExecutableAt: end.Add(types.Seconds(details.ExecutionDelaySeconds)),
		StakeFor: math.ZeroInt(), StakeAgainst: math.ZeroInt(), StakeAbstaining: math.ZeroInt(),
	}
	if proposal.Changes, err = canonical(details.ProposedChanges); err != nil {
		return nil, err
	}
	if err := k.setTimer(ctx, types.TimerTally, id, end); err != nil {
		return nil, err
	}
	return processed(m.id(), oip.Object{"proposalId": id, "votingEndsAt": oip.NewTimestamp(end)}), k.moveProposal(ctx, proposal, types.ProposalVoting)
}

func (k Keeper) vote(ctx sdk.Context, m *signed, p *oip.Governance) (*oip.Ack, error) {
	proposal, err := k.getProposal(ctx, p.ProposalID)
	if err != nil {
		return nil, err
	}
	if !ctx.BlockTime().Before(proposal.VotingEndsAt) {
		return nil, oip.ErrInvalidProposalState.Errorf("payload.proposalId", "voting ended at %s", oip.NewTimestamp(proposal.VotingEndsAt))
	}
	ctx.GasMeter().ConsumeGas(gasPerSignature, "OIP vote signature")
	voter, err := types.VerifyVote(*p.Vote, ctx.ChainID(), p.ProposalID)
	if err != nil {
		return nil, err
	}
	// A vote is final: if it could change, any node could replay the earlier one.
	key := collections.Join(p.ProposalID, p.Vote.VoterOCID)
	voted, err := k.ballots.Has(ctx, key)
	if err != nil {
		return nil, err
	}
	if voted {
		return nil, oip.ErrInvalidVote.Errorf("payload.vote.voterOCID", "%s has already voted", voter)
	}
	stake, err := k.bondedStake(ctx, voter)
	if err != nil {
		return nil, err
	}
	if !stake.IsPositive() {
		return nil, oip.ErrInvalidVote.Errorf("payload.vote.voterOCID", "%s has no bonded stake", voter)
	}
	ballot := types.Ballot{ProposalID: p.ProposalID, Voter: p.Vote.VoterOCID, Direction: p.Vote.VoteDirection}
	return processed(m.id(), oip.Object{"bondedStake": stake.String()}), k.ballots.Set(ctx, key, ballot)
}

// bondedStake sums an account's delegations to validators in the active set.
func (k Keeper) bondedStake(ctx sdk.Context, voter sdk.AccAddress) (math.Int, error) {
	stake := math.ZeroInt()
	delegations, err := k.staking.GetDelegatorDelegations(ctx, voter, types.MaxDelegationsCounted)
	if err != nil {
		return stake, err
	}
	for _, delegation := range delegations {
		operator, err := sdk.ValAddressFromBech32(delegation.ValidatorAddress)
		if err != nil {
			return stake, err
		}
		validator, err := k.staking.GetValidator(ctx, operator)
		if err != nil {
			return stake, err
		}
		if validator.IsBonded() {
			stake = stake.Add(validator.TokensFromSharesTruncated(delegation.Shares).TruncateInt())
		}
	}
	return stake, nil
}

// tally counts one batch of a proposal's votes, and decides it after the last.
// Stake is read now and not at voting, so stake that changed hands counts once.
func (k Keeper) tally(ctx sdk.Context, id string) error {
	proposal, err := k.proposals.Get(ctx, id)
	if err != nil {
		return err
	}
	ballots, err := firstValues(ctx, k.ballots, within(id).StartExclusive(proposal.CountedThrough), types.TallyBatch)
	if err != nil {
		return err
	}
	for _, ballot := range ballots {
		voter, err := sdk.AccAddressFromBech32(ballot.Voter)
		if err != nil {
			return err
		}
		stake, err := k.bondedStake(ctx, voter)
		if err != nil {
			return err
		}
		switch ballot.Direction {
		case oip.VoteFor:
			proposal.StakeFor = proposal.StakeFor.Add(stake)
		case oip.VoteAgainst:
			proposal.StakeAgainst = proposal.StakeAgainst.Add(stake)
		default:
			proposal.StakeAbstaining = proposal.StakeAbstaining.Add(stake)
		}
		proposal.CountedThrough = ballot.Voter
	}
	if len(ballots) < types.TallyBatch {
		return k.decide(ctx, proposal)
	}
	if err := k.proposals.Set(ctx, id, proposal); err != nil {
		return err
	}
	return k.setTimer(ctx, types.TimerTally, id, ctx.BlockTime())
}

func (k Keeper) decide(ctx sdk.Context, proposal types.Proposal) error {
	params, err := k.params.Get(ctx)
	if err != nil {
		return err
	}
	bonded, err := k.staking.TotalBondedTokens(ctx)
	if err != nil {
		return err
	}
	if err := k.indexBallots(ctx, &proposal); err != nil {
		return err
	}
	turnout := proposal.StakeFor.Add(proposal.StakeAgainst).Add(proposal.StakeAbstaining)
	quorate := turnout.MulRaw(types.AllBasisPoints).GTE(bonded.MulRaw(params.QuorumBasisPoints))
	if quorate && proposal.StakeFor.GT(proposal.StakeAgainst) {
		return k.moveProposal(ctx, proposal, types.ProposalApproved)
	}
	return k.moveProposal(ctx, proposal, types.ProposalRejected)
}

// execute makes an approved proposal's changes, all of them or none. The
// message only triggers it: what is applied is what was voted on.
func (k Keeper) execute(ctx sdk.Context, details *oip.ExecutionDetails) error {
	const path = "payload.executionDetails"
	proposal, err := k.getProposal(ctx, details.ProposalID)
	if err != nil {
		return err
	}
	claimed, err := canonical(details.AppliedChanges)
	switch now := ctx.BlockTime(); {
	case err != nil:
		return err
	case proposal.State != types.ProposalApproved:
		return oip.ErrInvalidProposalState.Errorf(path+".proposalId", "the proposal is %s", proposal.State)
	case now.Before(proposal.ExecutableAt):
		return oip.ErrInvalidProposalState.Errorf(path+".proposalId", "its delay runs until %s", oip.NewTimestamp(proposal.ExecutableAt))
	case now.After(proposal.ExecutableAt.Add(types.ExecutionWindow)):
		return oip.ErrInvalidProposalState.Errorf(path+".proposalId", "it lapsed at %s", oip.NewTimestamp(proposal.ExecutableAt.Add(types.ExecutionWindow)))
	case details.ExecutionResult != oip.ExecutionSuccess:
		return oip.ErrInvalidPayloadFormat.Errorf(path+".executionResult", "must be SUCCESS: the chain applies all of a proposal or none")
	case len(details.AppliedChanges) > 0 && claimed != proposal.Changes:
		return oip.ErrInvalidPayloadFormat.Errorf(path+".appliedChanges", "must be empty, or the proposal's changes")
	}
	var changes oip.Changes
	if err := oip.Decode([]byte(proposal.Changes), &changes); err != nil {
		return err
	}
	if err := k.applyChanges(ctx, changes); err != nil {
		return err
	}
	return k.moveProposal(ctx, *proposal, types.ProposalExecuted)
}

func (k Keeper) getProposal(ctx sdk.Context, id string) (*types.Proposal, error) {
	proposal, err := find(ctx, k.proposals, id)
	if err == nil && proposal == nil {
		return nil, oip.ErrNotFound.Errorf("", "%s has no proposal %.128q", k.name(ctx), id)
	}
	return proposal, err
}

func (k Keeper) moveProposal(ctx sdk.Context, proposal types.Proposal, state types.ProposalState) error {
	proposal.State = state
	if err := k.proposals.Set(ctx, proposal.ProposalID, proposal); err != nil {
		return err
	}
	return events.EmitTyped(ctx, &types.EventProposal{ProposalID: proposal.ProposalID, State: state})
}
