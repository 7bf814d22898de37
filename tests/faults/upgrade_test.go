//go:build linux

package faults

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	upgradetypes "cosmossdk.io/x/upgrade/types"
	"github.com/cosmos/cosmos-sdk/client/grpc/cmtservice"
	sdk "github.com/cosmos/cosmos-sdk/types"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	govv1 "github.com/cosmos/cosmos-sdk/x/gov/types/v1"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/testutil/jsondiff"
	"github.com/missive-zone/missive/testutil/livenet"
	oiptypes "github.com/missive-zone/missive/x/oip/types"
)

const (
	upgradeName = "v2"
	// votingBlocks is the most blocks that the topology's vote can last.
	votingBlocks    = 12
	upgradeTopology = `
		extends = "default"
		voting_period = "2s"
		dashboard = false`
)

// mixed is a network that the released binary made, whose processes change binary one by one.
type mixed struct {
	*livenet.Network
	t                 *testing.T
	released, current string
	// link is the path from which the launcher starts a process.
	link      string
	proposals map[string]uint64
}

func startMixed(t *testing.T) *mixed {
	m := &mixed{t: t, released: livenet.Released(t), current: livenet.Binary(t), link: filepath.Join(t.TempDir(), "missived"), proposals: map[string]uint64{}}
	// The launcher resolves links when it starts, so at first this is a file.
	program, err := os.ReadFile(m.released)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(m.link, program, 0o700))
	m.Network = livenet.StartWith(t, m.link, upgradeTopology)
	return m
}

func relink(t *testing.T, link, target string) {
	require.NoError(t, os.MkdirAll(filepath.Dir(link), 0o700))
	require.NoError(t, os.RemoveAll(link))
	require.NoError(t, os.Symlink(target, link))
}

// run starts the processes again, on their own files and data, with a binary.
func (m *mixed) run(binary string, names ...string) {
	relink(m.t, m.link, binary)
	for _, name := range names {
		m.Restart(name)
		running, err := os.Stat(fmt.Sprintf("/proc/%d/exe", m.PID(name)))
		require.NoError(m.t, err)
		want, err := os.Stat(binary)
		require.NoError(m.t, err)
		require.True(m.t, os.SameFile(want, running), "%s does not run %s", name, binary)
	}
}

func (m *mixed) exec(binary string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(m.t.Context(), livenet.Patience)
	defer cancel()
	return networks.Exec(ctx, binary, args...)
}

func (m *mixed) must(binary string, args ...string) string {
	m.t.Helper()
	output, err := m.exec(binary, args...)
	require.NoError(m.t, err, "%s\n%s", args, output)
	return output
}

func (m *mixed) file(text string) string {
	path := filepath.Join(m.t.TempDir(), "message.json")
	require.NoError(m.t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// plan has governance pass the upgrade, and returns its height.
func (m *mixed) plan(chainID string) int64 {
	validator := m.Signer(chainID, chainID+"/0")
	for margin := int64(10); ; margin *= 2 {
		now, err := m.Client(chainID).Height(m.t.Context())
		require.NoError(m.t, err)
		plan := upgradetypes.Plan{Name: upgradeName, Height: now + votingBlocks + margin}
		governance := sdk.MustBech32ifyAddressBytes(chain.AddressPrefix, authtypes.NewModuleAddress("gov"))
		proposal, err := govv1.NewMsgSubmitProposal([]sdk.Msg{&upgradetypes.MsgSoftwareUpgrade{Authority: governance, Plan: plan}},
			sdk.NewCoins(sdk.NewInt64Coin(m.Chains[chainID].Denom, 10_000_000)), validator.Address(), "", "Upgrade", "Upgrade", false)
		require.NoError(m.t, err)
		result, err := validator.Send(m.t.Context(), proposal)
		require.NoError(m.t, err)
		m.proposals[chainID]++
		// On a crowded machine the height may be too near, or the vote too late. Then that proposal fails.
		if result.Height+votingBlocks >= plan.Height {
			continue
		}
		if _, err := validator.Send(m.t.Context(), &govv1.MsgVote{ProposalId: m.proposals[chainID], Voter: validator.Address(), Option: govv1.OptionYes}); err == nil {
			return plan.Height
		}
		require.Less(m.t, margin, int64(200), "no vote got through")
	}
}

// upgrade takes a chain through the upgrade with the steps and layout of Cosmovisor.
func (m *mixed) upgrade(chainID string, halted func()) {
	name, home := chainID+"/0", m.Home(chainID)
	visor := filepath.Join(home, "cosmovisor")
	current := filepath.Join(visor, "current", "bin", "missived")
	relink(m.t, filepath.Join(visor, "genesis", "bin", "missived"), m.released)
	relink(m.t, filepath.Join(visor, "upgrades", upgradeName, "bin", "missived"), m.current)

	height := m.plan(chainID)
	var note upgradetypes.Plan
	livenet.Eventually(m.t, func(context.Context) error {
		text, err := os.ReadFile(filepath.Join(home, "data", upgradetypes.UpgradeInfoFilename))
		return errors.Join(err, json.Unmarshal(text, &note))
	})
	halted()
	m.Kill(name)
	m.requireSameExport(home)
	_, err := m.exec(m.current, "snapshots", "export", "--home", home)
	require.ErrorContains(m.t, err, "take its snapshot with the binary that ran it")

	relink(m.t, filepath.Join(visor, "current"), filepath.Join("upgrades", note.Name))
	// Cosmovisor goes on if this succeeds or exits 1, which means that there is no such command.
	_, err = m.exec(current, "pre-upgrade")
	require.ErrorContains(m.t, err, "exit status 1")
	m.run(current, name)
	livenet.Eventually(m.t, func(ctx context.Context) error { return appliedAt(ctx, m.Client(chainID), height) })
}

func appliedAt(ctx context.Context, c *chain.Client, height int64) error {
	applied, err := upgradetypes.NewQueryClient(c).AppliedPlan(ctx, &upgradetypes.QueryAppliedPlanRequest{Name: upgradeName})
	if err == nil && applied.Height != height {
		err = fmt.Errorf("%s was upgraded at height %d, not %d", c.ChainID(), applied.Height, height)
	}
	return err
}

// requireSameExport has both binaries export a released state, which this one
// migrates on the way. It may add fields or fill in empty ones, and must change no other.
func (m *mixed) requireSameExport(home string) {
	args := []string{"export", "--home", home, "--genesis-time", "2040-01-01T00:00:00Z"}
	before, after := m.must(m.released, args...), m.must(m.current, args...)
	changes, err := jsondiff.Changes([]byte(before), []byte(after))
	require.NoError(m.t, err)
	for _, change := range changes {
		switch {
		case change.Path == ".app_state.auth.accounts": // A module may gain one.
			require.Subset(m.t, change.After, change.Before)
		case change.Path != ".app_version" && change.Before != "":
			assert.Nil(m.t, change.Before, "the migration made %s %.500s", change.Path, fmt.Sprint(change.After))
		}
	}
	m.must(m.current, "genesis", "validate", m.file(after), "--home", home)
}

// requireNoReplay has a new node try a released chain's blocks with this binary.
func (m *mixed) requireNoReplay(chainID string) {
	home := m.t.TempDir()
	m.must(m.current, "init", "newcomer", "--chain-id", chainID, "--home", home)
	genesis, err := os.ReadFile(filepath.Join(m.Home(chainID), "config", "genesis.json"))
	require.NoError(m.t, err)
	require.NoError(m.t, os.WriteFile(filepath.Join(home, "config", "genesis.json"), genesis, 0o600))
	_, err = m.exec(m.current, "start", "--home", home, "--p2p.persistent_peers", m.Chains[chainID].Peer,
		"--p2p.laddr", "tcp://"+m.FreeAddress(), "--rpc.laddr", "tcp://"+m.FreeAddress(), "--grpc.enable=false", "--api.enable=false")
	require.ErrorContains(m.t, err, "replay it with that binary")
}

// leaveRoundOpen stops the relayer once an OIP round of east-1 is prepared on
// hub-1 and not on west-1. It returns a function that waits for the round's end,
// when the round must name the chains of version 1.
func (m *mixed) leaveRoundOpen(action oip.Action, want oip.LockState, version1 ...string) (complete func()) {
	message, err := oip.Parse([]byte(m.must(m.released, "oip", "template", "REGULATORY_ACTION", "--action", string(action),
		"--chain", "east-1", "--targets", "hub-1,east-1,west-1", "--fallback", "RETRY", "--timeout", "300")))
	require.NoError(m.t, err)
	// A busy machine's block time lags its clock.
	status, err := cmtservice.NewServiceClient(m.Client("east-1")).GetLatestBlock(m.t.Context(), &cmtservice.GetLatestBlockRequest{})
	require.NoError(m.t, err)
	message.Header.Timestamp, message.Header.Routing.TTLSeconds = oip.NewTimestamp(status.SdkBlock.Header.Time), 3600
	text, err := oip.Indent(message)
	require.NoError(m.t, err)
	signed := m.must(m.released, "oip", "sign", m.file(string(text)), "--key", networks.OIPKeyFile(m.Dir, networks.OIPRegulator))
	await := func(reached func(*oiptypes.Round) bool) {
		livenet.Eventually(m.t, func(ctx context.Context) error {
			found, err := oiptypes.NewQueryClient(m.Client("east-1")).Round(ctx, &oiptypes.QueryRoundRequest{MessageId: message.Header.MessageID})
			if err == nil && !reached(found.Round) {
				err = fmt.Errorf("the round is %v", found.Round)
			}
			return err
		})
	}

	m.Pause("west-1/0")
	m.must(m.released, "tx", "oip", "submit", m.file(signed), "--from", "admin", "--home", m.Home("east-1"), "-y")
	await(func(r *oiptypes.Round) bool { return r.Leg("hub-1").Done && !r.State.Final() })
	m.Kill("relayer")
	m.Continue("west-1/0")
	return func() {
		await(func(r *oiptypes.Round) bool {
			return r.State == oiptypes.RoundCompleted && slices.Equal(r.Version1Chains(), version1)
		})
		for id := range m.Chains {
			found, err := oiptypes.NewQueryClient(m.Client(id)).Asset(m.t.Context(), &oiptypes.QueryAssetRequest{AssetId: networks.OIPAsset})
			require.NoError(m.t, err)
			require.Equal(m.t, want, found.Asset.State, id)
		}
	}
}

// TestRollingUpgradeFromTheRelease changes one process at a time, under load. West-1
// and node 300 stay on the release to the end, so that every pair of versions meets.
func TestRollingUpgradeFromTheRelease(t *testing.T) {
	livenet.Slow(t)
	m := startMixed(t)
	l := startLoad(t, m.Network, 1)
	settles := func(stage string) {
		t.Log(stage)
		l.awaitProgress()
		l.awaitSettlement()
	}
	settles("all released")

	m.Terminate("east-1/0")
	_, err := m.exec(m.current, "start", "--home", m.Home("east-1"))
	require.ErrorContains(t, err, "has not had the upgrade v2: keep the binary that it ran on")
	m.run(m.released, "east-1/0")

	m.requireNoReplay("west-1")

	m.run(m.current, "node-100", "relayer")
	settles("a new node and relayer, on released chains and behind a released gateway")
	m.run(m.current, "gateway")
	settles("a new gateway too")

	complete := m.leaveRoundOpen(oip.Freeze, oip.Restricted)
	m.upgrade("east-1", func() { l.requireInFlight("east-1") })
	m.run(m.released, "relayer")
	complete()
	settles("an upgraded zone, a released hub and a released relayer")
	m.run(m.current, "relayer")
	settles("the same with a new relayer")

	// With the other nodes away, node 100's report waits for signatures through the upgrade.
	complete = m.leaveRoundOpen(oip.Recover, oip.Available, "hub-1", "west-1")
	m.run(m.released, "gateway")
	m.Kill("node-200")
	m.upgrade("hub-1", func() {
		l.requireInFlight("hub-1")
		require.Error(t, l.checkBilling(t.Context()), "no usage is waiting for its report")
	})
	m.run(m.current, "node-200")
	m.run(m.released, "relayer")
	complete()
	settles("an upgraded hub and zone, a released zone, and a released relayer and gateway")
	m.run(m.current, "relayer", "gateway")
	settles("the same with a new relayer and gateway")
	m.run(m.released, "relayer")
	settles("a released relayer, on a connection that a new one has proven new")

	l.stop()
	l.requireChecks()
	livenet.Eventually(t, l.checkBilling)
	m.checkMemos("west-1")
	m.must(m.released, "demo", "endpoint", "--dir", m.Dir)

	m.Terminate("hub-1/0")
	old := livenet.BackgroundProgram(t, m.released, "start", "--home", m.Home("hub-1"))
	livenet.Eventually(t, func(context.Context) error {
		return contains(old.Output(), "upgrade handler is missing for v2")
	})
}
