package oip_test

import (
	"fmt"
	"testing"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/x/oip/types"
)

const votingPeriod, executionDelay = 24 * time.Hour, time.Hour

func (c chain) proposal(id string, kind oip.GovernanceType, changes oip.Changes) *oip.Message {
	return c.message("watcher", &oip.Governance{GovernanceType: oip.GovernanceProposal, ProposalID: id, ProposalDetails: &oip.ProposalDetails{
		Title: id, ProposalKind: kind, ProposedChanges: must(oip.ToObject(changes)),
		VotingPeriodSeconds: int64(votingPeriod / time.Second), ExecutionDelaySeconds: int64(executionDelay / time.Second),
	}})
}

// vote always claims an enormous stake.
func (c chain) vote(id string, voter testchain.Account, direction oip.VoteDirection) *oip.Message {
	vote := &oip.Vote{VoterOCID: voter.String(), VoterStake: "999999999999999999999", VoteDirection: direction}
	vote.VoteSignature = types.VoteSignature(voter.Key.PubKey(), must(voter.Key.Sign(must(vote.SigningBytes(c.ID, id)))))
	return c.message("watcher", &oip.Governance{GovernanceType: oip.GovernanceVote, ProposalID: id, Vote: vote})
}

func (c chain) execute(id string, claimed oip.Object) *oip.Message {
	return c.message("watcher", &oip.Governance{GovernanceType: oip.GovernanceExecute, ExecutionDetails: &oip.ExecutionDetails{
		ProposalID: id, ExecutionResult: oip.ExecutionSuccess, AppliedChanges: claimed,
	}})
}

func (c chain) proposalState(id string) types.Proposal {
	return must(c.query().Proposal(c.t.Context(), &types.QueryProposalRequest{ProposalId: id})).Proposal
}

func (c chain) validator() string { return sdk.ValAddress(c.Operators()[0].Address).String() }

var higherThreshold = oip.Changes{Parameters: oip.Object{"minThreshold": 3}}

func TestProposalIsVotedDelayedAndExecuted(t *testing.T) {
	c := newChain(t)
	c.submit(c.proposal("p", oip.GovernanceParameterChange, higherThreshold))
	c.refuse(oip.ErrAlreadyExists, c.proposal("p", oip.GovernanceParameterChange, higherThreshold))
	c.refuse(oip.ErrInvalidPayloadFormat, c.proposal("q", oip.GovernanceParameterChange, oip.Changes{Parameters: oip.Object{"minThreshold": 0}}))
	hasty := c.proposal("q", oip.GovernanceParameterChange, higherThreshold)
	hasty.Payload.(*oip.Governance).ProposalDetails.VotingPeriodSeconds = 60
	c.refuse(oip.ErrLimitExceeded, hasty)

	c.pass(votingPeriod / 2) // far beyond the TTL of the proposal's own message
	c.submit(c.vote("p", c.Operators()[0], oip.VoteFor))
	c.refuse(oip.ErrInvalidProposalState, c.execute("p", oip.Object{}))
	require.NoError(t, c.ExportImport())
	c.pass(votingPeriod / 2)
	require.Equal(t, types.ProposalApproved, c.proposalState("p").State)
	c.refuse(oip.ErrInvalidProposalState, c.execute("p", oip.Object{}))
	c.pass(executionDelay)
	c.refuse(oip.ErrInvalidPayloadFormat, c.execute("p", oip.Object{"parameters": oip.Object{"minThreshold": 1}}))
	c.submit(c.execute("p", must(oip.ToObject(higherThreshold))))
	require.EqualValues(t, 3, must(c.query().Params(t.Context(), &types.QueryParamsRequest{})).Params.MinThreshold)
	c.refuse(oip.ErrInvalidProposalState, c.execute("p", oip.Object{}))
}

func TestVotesWeighRealBondedStake(t *testing.T) {
	c := newChain(t)
	operator := c.Operators()[0]
	for _, staker := range []testchain.Account{alice, bob} {
		require.NoError(t, c.run(staker, stakingtypes.NewMsgDelegate(staker.String(), c.validator(), c.Coin(1000))))
	}
	for _, id := range []string{"outvoted", "no quorum"} {
		c.submit(c.proposal(id, oip.GovernanceParameterChange, higherThreshold))
		require.Equal(t, "1000", c.submit(c.vote(id, alice, oip.VoteFor)).ResultData["bondedStake"])
	}
	c.submit(c.vote("outvoted", bob, oip.VoteFor))
	c.submit(c.vote("outvoted", operator, oip.VoteAgainst))
	c.refuse(oip.ErrInvalidVote, c.vote("outvoted", alice, oip.VoteFor))
	c.refuse(oip.ErrInvalidVote, c.vote("outvoted", treasury, oip.VoteFor))
	for _, forge := range []func(*oip.Governance){
		func(p *oip.Governance) { p.Vote.VoterOCID = operator.String() },
		func(p *oip.Governance) { p.Vote.VoteDirection = oip.VoteFor },
		func(p *oip.Governance) {
			p.Vote = c.vote("outvoted", operator, oip.VoteAgainst).Payload.(*oip.Governance).Vote
		},
	} {
		m := c.vote("no quorum", bob, oip.VoteAgainst)
		forge(m.Payload.(*oip.Governance))
		c.refuse(oip.ErrInvalidVote, m)
	}

	require.NoError(t, c.run(bob, stakingtypes.NewMsgUndelegate(bob.String(), c.validator(), c.Coin(1000))))
	c.pass(votingPeriod)
	c.refuse(oip.ErrInvalidProposalState, c.vote("no quorum", operator, oip.VoteFor))
	require.Equal(t, "1000", c.proposalState("outvoted").StakeFor.String(), "stake that left before the end does not count")
	require.Equal(t, types.ProposalRejected, c.proposalState("outvoted").State)
	require.Equal(t, types.ProposalRejected, c.proposalState("no quorum").State)
}

func TestTallyOfManyVotesGoesInBatches(t *testing.T) {
	c := newChain(t)
	c.submit(c.proposal("p", oip.GovernanceParameterChange, higherThreshold))
	var votes []sdk.Msg
	var voters []testchain.Account
	for i := range types.TallyBatch + 5 {
		voters = append(voters, testchain.NewAccount(fmt.Sprint("voter", i)))
		votes = append(votes, must(types.NewMsgSubmit(admin.String(), sign(c.vote("p", voters[i], oip.VoteAbstain)))))
	}
	require.NoError(t, c.Apply(func(a *app.App, ctx sdk.Context) error {
		for _, voter := range voters {
			require.NoError(t, a.BankKeeper.SendCoins(ctx, admin.Address, voter.Address, sdk.NewCoins(c.Coin(2))))
			validator := must(a.StakingKeeper.GetValidator(ctx, sdk.ValAddress(c.Operators()[0].Address)))
			must(a.StakingKeeper.Delegate(ctx, voter.Address, c.Coin(2).Amount, stakingtypes.Unbonded, validator, true))
		}
		return nil
	}))
	must(c.Deliver(admin, votes...))
	c.pass(votingPeriod)
	require.EqualValues(t, 2*types.TallyBatch, c.proposalState("p").StakeAbstaining.Int64())
	c.pass(0)
	require.EqualValues(t, 2*len(voters), c.proposalState("p").StakeAbstaining.Int64())
	require.Equal(t, types.ProposalRejected, c.proposalState("p").State)
}

func TestRemovalAlsoDropsVersionsThatAreNotYetInForce(t *testing.T) {
	c := newChain(t)
	c.register(oip.Changes{
		EffectiveAt: oip.NewTimestamp(c.Time().Add(time.Hour)),
		Nodes:       []oip.Node{node("county", "regulator"), node("stranger", "")},
	})
	c.register(oip.Changes{Remove: &oip.Removals{Nodes: []string{"county"}}})
	c.pass(2 * time.Hour)
	c.refuse(oip.ErrInvalidSourceAuthentication, c.heartbeat("county"))
	c.submit(c.heartbeat("stranger"))
}

func TestRegistryChangesTakeEffectByBlockTime(t *testing.T) {
	c := newChain(t)
	effectiveAt := c.Time().Add(votingPeriod + 2*executionDelay)
	registration := c.proposal("court", oip.GovernanceAuthorityRegistration, oip.Changes{
		EffectiveAt: oip.NewTimestamp(effectiveAt),
		Authorities: []oip.Authority{authority("stranger", oip.LevelInternational)}, Nodes: []oip.Node{node("stranger", "stranger")},
	})
	registration.Payload.(*oip.Governance).GovernanceType = oip.GovernanceAuthorityRegistration
	c.submit(registration)
	c.submit(c.proposal("routes", oip.GovernanceRoutingTableUpdate, oip.Changes{
		EffectiveAt:    oip.NewTimestamp(effectiveAt),
		AssetLocations: []oip.AssetLocation{{AssetID: bond, Chains: []string{"hub-1"}}},
		Remove:         &oip.Removals{Nodes: []string{"agent"}, Chains: []string{"west-1"}},
	}))
	c.submit(c.vote("court", c.Operators()[0], oip.VoteFor))
	c.submit(c.vote("routes", c.Operators()[0], oip.VoteFor))
	c.pass(votingPeriod + executionDelay)
	c.submit(c.execute("court", oip.Object{}))
	c.submit(c.execute("routes", oip.Object{}))
	require.Len(t, must(c.query().Registry(t.Context(), &types.QueryRegistryRequest{Registry: "authorities"})).Entries, 3)

	c.refuse(oip.ErrInvalidSourceAuthentication, c.heartbeat("stranger"))
	c.submit(c.heartbeat("agent"))
	require.NoError(t, c.ExportImport())
	c.pass(executionDelay + time.Minute)
	c.refuse(oip.ErrInvalidSourceAuthentication, c.heartbeat("agent"))
	c.refuse(oip.ErrUnknownChainShortName, c.action(oip.Freeze, "west-1"))
	require.Equal(t, "COMPLETED", c.submit(critical(by("stranger", c.action(oip.Freeze)))).ResultCode)
}
