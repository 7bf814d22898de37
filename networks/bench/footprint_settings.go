package bench

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"time"

	upgradetypes "cosmossdk.io/x/upgrade/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	consensustypes "github.com/cosmos/cosmos-sdk/x/consensus/types"
	govv1 "github.com/cosmos/cosmos-sdk/x/gov/types/v1"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/services/relayer"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	oiptypes "github.com/missive-zone/missive/x/oip/types"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// retentions are how long the hub keeps each thing.
type retentions struct {
	// blocks, snapshotBlocks and shortBlocks count blocks. The last is for heights of
	// the state, staking's history and the evidence age in blocks.
	blocks, snapshotBlocks, shortBlocks int64
	evidence, trusting                  time.Duration
	// records is for commits and OIP rounds. An endpoint packet waits twice, and so gets half.
	records time.Duration
	// fresh is how long an OIP message can still be submitted once it is signed.
	fresh time.Duration
}

// scaledRetentions has everything level off well before the first copy. The evidence age
// and the trusting period keep their proportion of 21 days to 14. A quick run
// must pass on a crowded machine, so nothing in it lapses.
func scaledRetentions(quick bool) retentions {
	if quick {
		return retentions{blocks: 1000, snapshotBlocks: 50, shortBlocks: 1000, evidence: time.Hour, trusting: time.Hour, records: 2 * time.Second, fresh: time.Hour / 2}
	}
	return retentions{
		blocks: 1000, snapshotBlocks: 500, shortBlocks: 200,
		evidence: 2 * time.Minute, trusting: 80 * time.Second, records: 30 * time.Second, fresh: 30 * time.Second,
	}
}

// scaleDown sets the retentions as an operator and governance would.
func (f *footprint) scaleDown(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, footprintPatience)
	defer cancel()
	const idleKey = "create_empty_blocks_interval"
	// The zone is not measured, and slower blocks leave the machine to the hub.
	if err := f.reconfigure(ctx, footprintZone, "config.toml", map[string]any{"timeout_commit": `"200ms"`, idleKey: `"0s"`}); err != nil {
		return err
	}
	// The load and the retentions count blocks, which must therefore come at one pace.
	if err := f.reconfigure(ctx, footprintHub, "config.toml", map[string]any{idleKey: `"0s"`}); err != nil {
		return err
	}
	err := f.reconfigure(ctx, footprintHub, "app.toml", map[string]any{
		"pruning": `"custom"`, "pruning-keep-recent": fmt.Sprintf(`"%d"`, f.shortBlocks), "pruning-interval": `"10"`,
		"min-retain-blocks": f.blocks, "snapshot-interval": f.snapshotBlocks, "snapshot-keep-recent": 2,
	})
	if err != nil {
		return err
	}
	admin, adminErr := f.Signer(footprintHub, networks.Admin)
	zone, zoneErr := f.Client(footprintZone)
	if err := errors.Join(adminErr, zoneErr); err != nil {
		return err
	}
	msgs, err := f.proposal(ctx, admin.Client())
	if err != nil {
		return err
	}
	if err := f.govern(ctx, msgs); err != nil {
		return err
	}
	seed, err := relayer.Prepare(ctx, admin, zone, chain.ClientOptions{TrustingPeriod: f.trusting})
	if err != nil {
		return err
	}
	_, err = admin.Send(ctx, &queuetypes.MsgReplaceClient{Authority: admin.Address(), ChainID: footprintZone, ClientID: seed.ClientID, Checkpoint: seed.Checkpoint})
	return err
}

// reconfigure changes settings of a chain's first validator, and starts it again.
func (f *footprint) reconfigure(ctx context.Context, chainID, name string, settings map[string]any) error {
	file := filepath.Join(f.Chains[chainID].Home, "config", name)
	text, err := os.ReadFile(file)
	if err != nil {
		return err
	}
	for key, value := range settings {
		line := regexp.MustCompile(`(?m)^` + key + ` = .*$`)
		if !line.Match(text) {
			return fmt.Errorf("%s has no %s", file, key)
		}
		text = line.ReplaceAllLiteral(text, fmt.Append(nil, key, " = ", value))
	}
	if err := os.WriteFile(file, text, 0o600); err != nil {
		return err
	}
	if _, err := networks.Restart(ctx, f.Spawned.Dir, chainID+"/0"); err != nil {
		return err
	}
	client, err := f.Client(chainID)
	if err != nil {
		return err
	}
	return networks.Until(ctx, footprintPatience, func(ctx context.Context) error {
		_, err := stakingtypes.NewQueryClient(client).Params(ctx, &stakingtypes.QueryParamsRequest{})
		return err
	})
}

// proposal returns the messages that scale down the chain's own retentions.
func (f *footprint) proposal(ctx context.Context, hub *chain.Client) ([]sdk.Msg, error) {
	consensus, consensusErr := consensustypes.NewQueryClient(hub).Params(ctx, &consensustypes.QueryParamsRequest{})
	staking, stakingErr := stakingtypes.NewQueryClient(hub).Params(ctx, &stakingtypes.QueryParamsRequest{})
	ordering, orderingErr := orderingtypes.NewQueryClient(hub).Params(ctx, &orderingtypes.QueryParamsRequest{})
	version, versionErr := upgradetypes.NewQueryClient(hub).ModuleVersions(ctx, &upgradetypes.QueryModuleVersionsRequest{ModuleName: oiptypes.ModuleName})
	if err := errors.Join(consensusErr, stakingErr, orderingErr, versionErr); err != nil {
		return nil, err
	}
	gov, seconds, limits := app.Governance().String(), uint64(f.records/time.Second), consensus.Params
	limits.Evidence.MaxAgeNumBlocks, limits.Evidence.MaxAgeDuration = f.shortBlocks, f.evidence
	staking.Params.HistoricalEntries = uint32(f.shortBlocks)
	ordering.Params.CommitRetentionSeconds = seconds
	msgs := []sdk.Msg{
		&consensustypes.MsgUpdateParams{Authority: gov, Block: limits.Block, Evidence: limits.Evidence, Validator: limits.Validator},
		&stakingtypes.MsgUpdateParams{Authority: gov, Params: staking.Params},
		&orderingtypes.MsgUpdateParams{Authority: gov, Params: ordering.Params},
	}
	if version.ModuleVersions[0].Version < 2 {
		return msgs, nil // Version 1 has no other retention.
	}
	rounds, err := oiptypes.NewMsgUpdateRegistry(gov, oip.Changes{Parameters: oip.Object{"retentionSeconds": seconds}})
	return append(msgs, rounds, &endpointtypes.MsgUpdateParams{Authority: gov, Params: endpointtypes.Params{RetentionSeconds: seconds / 2}}), err
}

// govern passes the hub's first proposal. The vote goes with it, so it cannot be late.
func (f *footprint) govern(ctx context.Context, msgs []sdk.Msg) error {
	proposer, err := f.Signer(footprintHub, footprintNode)
	if err != nil {
		return err
	}
	gov := govv1.NewQueryClient(proposer.Client())
	params, err := gov.Params(ctx, &govv1.QueryParamsRequest{})
	if err != nil {
		return err
	}
	proposal, err := govv1.NewMsgSubmitProposal(msgs, params.Params.MinDeposit, proposer.Address(), "", "Retentions", "Scale every retention down.", false)
	if err != nil {
		return err
	}
	// With this stake, the first validator's vote is enough however many there are.
	stake := sdk.NewInt64Coin(f.Chains[footprintHub].Denom, 100_000_000_000)
	key, err := f.Key(footprintNode)
	if err != nil {
		return err
	}
	_, err = proposer.Send(ctx, stakingtypes.NewMsgDelegate(proposer.Address(), sdk.ValAddress(key.PubKey().Address()).String(), stake),
		proposal, &govv1.MsgVote{ProposalId: 1, Voter: proposer.Address(), Option: govv1.OptionYes})
	if err != nil {
		return err
	}
	var ended *govv1.Proposal
	err = networks.Until(ctx, footprintPatience, func(ctx context.Context) error {
		res, err := gov.Proposal(ctx, &govv1.QueryProposalRequest{ProposalId: 1})
		if ended = res.GetProposal(); err == nil && ended.Status == govv1.StatusVotingPeriod {
			return errors.New("the vote has not ended")
		}
		return err
	})
	if err == nil && ended.Status != govv1.StatusPassed {
		return fmt.Errorf("the proposal ended as %s: %s", ended.Status, ended.FailedReason)
	}
	return err
}
