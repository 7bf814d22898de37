package e2e

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	upgradetypes "cosmossdk.io/x/upgrade/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/privval"
	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/messaging"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/transfers"
	"github.com/missive-zone/missive/testutil/livenet"
	"github.com/missive-zone/missive/testutil/payloads"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

const (
	loneHub = `
		voting_period = "20s"
		[[chain]]
		id = "hub-1"
		denom = "umsv"
		`
	hubAndZone = loneHub + `
		[[chain]]
		id = "east-1"
		denom = "uwink"
		[relay]
		relayers = 1
		connection = [{ zone = "east-1", hub = "hub-1" }]`
)

// operator follows a page of the manual on one home.
type operator struct {
	t    *testing.T
	page string
	home string
	env  []string
}

func newOperator(t *testing.T, c networks.ChainInfo, home string) *operator {
	bin := t.TempDir()
	require.NoError(t, os.Symlink(livenet.Binary(t), filepath.Join(bin, "missived")))
	return &operator{t: t, page: "validators", home: home, env: []string{
		"PATH=" + bin + ":" + os.Getenv("PATH"), "NODE_HOME=" + home, "CHAIN_ID=" + c.ID, "DENOM=" + c.Denom,
		"GENESIS=" + filepath.Join(c.Home, "config", "genesis.json"), "PEERS=" + c.Peer, "RPC=" + c.RPC,
	}}
}

// newFullNode makes a home for a further node of the hub, on ports of its own.
func newFullNode(t *testing.T, n *livenet.Network) (*operator, chain.Config) {
	o, rpc, grpc := newOperator(t, n.Chains["hub-1"], t.TempDir()), n.FreeAddress(), n.FreeAddress()
	o.env = append(o.env, "MISSIVED_KEYRING_BACKEND=test", "MISSIVED_RPC_LADDR=tcp://"+rpc, "MISSIVED_GRPC_ADDRESS="+grpc,
		"MISSIVED_P2P_LADDR=tcp://"+n.FreeAddress(), "MISSIVED_API_ADDRESS=tcp://"+n.FreeAddress())
	o.follow("Make a home", 0)
	return o, chain.Config{ChainID: "hub-1", RPC: "http://" + rpc, GRPC: grpc}
}

// block returns a shell block of the manual, by its heading and its place there.
func (o *operator) block(heading string, index int) string {
	page, err := os.ReadFile("../../docs/" + o.page + ".md")
	require.NoError(o.t, err)
	_, section, _ := strings.Cut(string(page), "\n## "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	blocks := regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(section, -1)
	require.Greater(o.t, len(blocks), index, heading)
	return blocks[index][1]
}

func (o *operator) shell(script string) string {
	o.t.Helper()
	output, err := networks.Exec(o.t.Context(), "env", append(o.env, "bash", "-euc", script)...)
	require.NoError(o.t, err, script+output)
	return strings.TrimSpace(output)
}

func (o *operator) follow(heading string, index int) { o.t.Helper(); o.shell(o.block(heading, index)) }

// start runs a block that ends in `missived start`, and waits until the node has caught up.
func (o *operator) start(heading string, cfg chain.Config) *chain.Client {
	script := strings.Replace(o.block(heading, 0), "missived start", "exec missived start", 1)
	node := livenet.BackgroundProgram(o.t, "env", append(o.env, "bash", "-euc", script)...)
	client, err := chain.New(cfg)
	require.NoError(o.t, err)
	o.t.Cleanup(func() { client.Close() })
	livenet.Eventually(o.t, func(ctx context.Context) error {
		select {
		case <-node.Done():
			o.t.Fatalf("the node exited: %v", node.Err())
		default:
		}
		status, err := client.RPC().Status(ctx)
		if err == nil && (status.SyncInfo.CatchingUp || status.SyncInfo.LatestBlockHeight == 0) {
			err = errors.New("still catching up")
		}
		return err
	})
	return client
}

func appConfig(n *livenet.Network, chainID string) string {
	return filepath.Join(n.Home(chainID), "config", "app.toml")
}

func TestValidatorJoinsByTheManual(t *testing.T) {
	n := livenet.Start(t, loneHub)
	o, cfg := newFullNode(t, n)
	node := o.start("Start the node", cfg)

	o.shell(`missived keys add operator --home "$NODE_HOME"`)
	n.Tx("hub-1", "alice", "bank", "send", "alice", o.shell(`missived keys show operator -a --home "$NODE_HOME"`), "200000000umsv")
	o.follow("Become a validator", 0)

	status, err := node.RPC().Status(t.Context())
	require.NoError(t, err)
	livenet.Eventually(t, func(ctx context.Context) error {
		block, err := n.Client("hub-1").RPC().Block(ctx, nil)
		if err != nil {
			return err
		}
		for _, signature := range block.Block.LastCommit.Signatures {
			if signature.ValidatorAddress.String() == status.ValidatorInfo.Address.String() {
				return nil
			}
		}
		return errors.New("the new validator has not signed")
	})
}

func TestBroadcastNodeIndexesFromAStateSyncedNode(t *testing.T) {
	n := livenet.Start(t, loneHub+`
		[broadcast]
		chain = "hub-1"
		nodes = 1
		[gateway]
		enabled = true`)
	hub := n.Chains["hub-1"]
	livenet.Replace(t, appConfig(n, "hub-1"), `snapshot-interval = \d+`, "snapshot-interval = 20")
	livenet.Replace(t, appConfig(n, "hub-1"), `snapshot-keep-recent = \d+`, "snapshot-keep-recent = 0")
	chat, err := messaging.New(t.Context(), messaging.Config{Chain: n.Client("hub-1"), Gateway: n.Gateway, Audit: true})
	require.NoError(t, err)
	defer chat.Close()
	commit := func(body string) {
		livenet.Eventually(t, func(ctx context.Context) error {
			_, err := chat.Publish(ctx, payloads.Commit(payloads.Group(body), []byte(body), nil))
			return err
		})
	}
	commit("before the snapshot")
	committed, err := n.Client("hub-1").Height(t.Context())
	require.NoError(t, err)
	n.Restart("hub-1/0")
	awaitHeight(t, n.Client("hub-1"), committed+25)

	trusted, err := n.Client("hub-1").RPC().Commit(t.Context(), &committed)
	require.NoError(t, err)
	o, cfg := newFullNode(t, n)
	o.env = append(o.env, fmt.Sprint("TRUST_HEIGHT=", committed), fmt.Sprint("TRUST_HASH=", trusted.Hash()), "MISSIVED_STATESYNC_DISCOVERY_TIME=5s")
	status, err := o.start("Start from a snapshot", cfg).RPC().Status(t.Context())
	require.NoError(t, err)
	require.Greater(t, status.SyncInfo.EarliestBlockHeight, committed, "it must lack the commit's block")

	// The broadcast node starts again from nothing, and knows only the new chain node.
	n.Terminate("node-100")
	require.NoError(t, os.RemoveAll(filepath.Join(n.Dir, "services", "node-100", "data")))
	livenet.Replace(t, n.ConfigFile("node-100"), regexp.QuoteMeta(hub.RPC), cfg.RPC)
	livenet.Replace(t, n.ConfigFile("node-100"), regexp.QuoteMeta(hub.GRPC), cfg.GRPC)
	n.Restart("node-100")
	commit("after the snapshot")
	livenet.Eventually(t, func(ctx context.Context) error {
		log, err := chat.QueryAll(ctx, messaging.Filter{Originators: []uint32{envelope.CommitOriginator}})
		if err != nil || len(log) != 2 {
			return fmt.Errorf("the node has %d commits of 2: %w", len(log), err)
		}
		require.Equal(t, "before the snapshot", string(payloads.Body(log[0])))
		return nil
	})
}

func awaitHeight(t *testing.T, c *chain.Client, height int64) {
	t.Helper()
	livenet.Eventually(t, func(ctx context.Context) error {
		now, err := c.Height(ctx)
		if err == nil && now < height {
			err = fmt.Errorf("%s is at height %d of %d", c.ChainID(), now, height)
		}
		return err
	})
}

// leavePacketsInFlight stops the relayer with transfers waiting in both
// directions, and returns a check that each of them ends as it should, once.
func leavePacketsInFlight(t *testing.T, n *livenet.Network) (requireSettled func()) {
	send := func(from, to, coin string) {
		amount, err := sdk.ParseCoinNormalized(coin)
		require.NoError(t, err)
		_, err = n.Signer(from, "alice").Send(t.Context(), &credittypes.MsgSend{
			Sender: n.Address("alice"), Destination: to, Recipient: n.Address("bob"), Amount: amount,
		})
		require.NoError(t, err)
	}
	drained := func() {
		for from, to := range map[string]string{"east-1": "hub-1", "hub-1": "east-1"} {
			livenet.Eventually(t, func(ctx context.Context) error {
				status, err := queuetypes.NewQueryClient(n.Client(from)).Status(ctx, &queuetypes.QueryStatusRequest{ChainId: to})
				if err == nil && status.OutLength+status.InLength > 0 {
					err = fmt.Errorf("%s holds %d packets and %d receipts; its client is %s", from, status.OutLength, status.InLength, status.ClientStatus)
				}
				return err
			})
		}
	}
	funds := bankBalance(t, n, "east-1", "alice", "uwink")
	send("east-1", "hub-1", "1uwink")
	drained()
	n.Terminate("relayer")
	send("east-1", "hub-1", "20uwink")
	send("hub-1", "east-1", "300umsv")

	return func() {
		n.Restart("relayer")
		drained()
		require.EqualValues(t, 21, bankBalance(t, n, "hub-1", "bob", "uwink"))
		require.EqualValues(t, 300, bankBalance(t, n, "east-1", "bob", "umsv"))
		require.Equal(t, funds-21, bankBalance(t, n, "east-1", "alice", "uwink"))
	}
}

func TestExportAndRestartWithPacketsInFlight(t *testing.T) {
	n := livenet.Start(t, hubAndZone)
	requireSettled := leavePacketsInFlight(t, n)
	last, err := n.Client("east-1").RPC().Commit(t.Context(), nil)
	require.NoError(t, err)

	n.Terminate("east-1/0")
	o := newOperator(t, n.Chains["east-1"], n.Home("east-1"))
	o.env = append(o.env, "GENESIS="+filepath.Join(t.TempDir(), "exported.json"))
	o.follow("Restart from an export", 0)
	o.follow("Restart from an export", 1)
	n.Restart("east-1/0")
	awaitHeight(t, n.Client("east-1"), last.Height+3)

	status, err := n.Client("east-1").RPC().Status(t.Context())
	require.NoError(t, err)
	require.Greater(t, status.SyncInfo.EarliestBlockHeight, last.Height)
	require.True(t, status.SyncInfo.EarliestBlockTime.After(last.Time), "time must not go back")
	requireSettled()

	list := func(from int64) error {
		_, err := transfers.NewQueryClient(n.Client("east-1")).Transfers(t.Context(),
			&transfers.QueryTransfersRequest{Address: n.Address("alice"), After: fmt.Sprintf("east-1:%d:0", from)})
		return err
	}
	skipped := status.SyncInfo.EarliestBlockHeight - 1
	require.NoError(t, list(skipped), "an exchange that had read the last block goes on")
	require.ErrorContains(t, list(skipped-1), "are unknown to this node", "one that had not is told so")
}

func TestPruningKeepsWhatRelayersNeed(t *testing.T) {
	n := livenet.Start(t, `block_time = "50ms"`+hubAndZone)
	for id := range n.Chains {
		livenet.Replace(t, appConfig(n, id), `\npruning = .*`, "\npruning = 'custom'")
		livenet.Replace(t, appConfig(n, id), `pruning-keep-recent = .*`, "pruning-keep-recent = '100'")
		livenet.Replace(t, appConfig(n, id), `pruning-interval = .*`, "pruning-interval = '10'")
		n.Restart(id + "/0")
		awaitHeight(t, n.Client(id), 1)
	}
	requireSettled := leavePacketsInFlight(t, n)
	for id := range n.Chains {
		sentAt, err := n.Client(id).Height(t.Context())
		require.NoError(t, err)
		read := func(ctx context.Context) error {
			_, err := banktypes.NewQueryClient(n.Client(id)).TotalSupply(chain.AtHeight(ctx, sentAt), &banktypes.QueryTotalSupplyRequest{})
			return err
		}
		livenet.Eventually(t, read)
		livenet.Eventually(t, func(ctx context.Context) error {
			if err := read(ctx); err == nil || errors.Is(err, chain.ErrUnreachable) {
				return fmt.Errorf("%s has not pruned height %d", id, sentAt)
			}
			return nil
		})
	}
	requireSettled()
}

func TestGovernanceUpgrade(t *testing.T) {
	livenet.Slow(t)
	const name = "rehearsal"
	upgraded := livenet.Build(t, "-X github.com/missive-zone/missive/app.upgradeNames="+name)
	n := livenet.Start(t, hubAndZone)
	// An idle chain would take four times as long to reach the height.
	livenet.Replace(t, filepath.Join(n.Home("hub-1"), "config", "config.toml"), `(?m)^create_empty_blocks_interval = .*`, `create_empty_blocks_interval = "0s"`)
	n.Restart("hub-1/0")
	hub := n.Client("hub-1")
	requireSettled := leavePacketsInFlight(t, n)

	// Blocks take 200 ms at least, so the vote of 20 s ends well before this.
	now, err := hub.Height(t.Context())
	require.NoError(t, err)
	height := now + int64(32*time.Second/(200*time.Millisecond))
	o := newOperator(t, n.Chains["hub-1"], n.Home("hub-1"))
	o.env = append(o.env, "UPGRADE="+name, "HEIGHT="+strconv.FormatInt(height, 10), "KEY=validator", "PROPOSAL=1")
	o.follow("Upgrade by governance", 0)

	livenet.Eventually(t, func(context.Context) error {
		_, err := os.Stat(filepath.Join(o.home, "data", upgradetypes.UpgradeInfoFilename))
		return err
	})
	n.Terminate("hub-1/0")
	_, err = livenet.Try(t, "start", "--home", o.home)
	require.ErrorContains(t, err, `UPGRADE "rehearsal" NEEDED`)

	livenet.BackgroundProgram(t, upgraded, "start", "--home", o.home)
	awaitHeight(t, hub, height+2)
	requireSettled()
	applied, err := upgradetypes.NewQueryClient(hub).AppliedPlan(t.Context(), &upgradetypes.QueryAppliedPlanRequest{Name: name})
	require.NoError(t, err)
	require.Equal(t, height, applied.Height)
}

func TestValidatorSignsThroughARemoteSigner(t *testing.T) {
	n := livenet.Start(t, loneHub)
	o, address, safe := newOperator(t, n.Chains["hub-1"], n.Home("hub-1")), n.FreeAddress(), t.TempDir()
	n.Terminate("hub-1/0")
	o.env = append(o.env, "SIGNER_PORT="+address)
	o.shell(`cp "$NODE_HOME"/*/priv_validator_*.json ` + safe)
	o.follow("Use a remote signer", 0)
	sign := func() (stop func()) {
		dialer := privval.NewSignerDialerEndpoint(cmtlog.NewNopLogger(), privval.DialTCPFn(address, 5*time.Second, ed25519.GenPrivKey()), privval.SignerDialerEndpointConnRetries(10_000))
		signer := privval.NewSignerServer(dialer, "hub-1", privval.LoadFilePV(filepath.Join(safe, "priv_validator_key.json"), filepath.Join(safe, "priv_validator_state.json")))
		require.NoError(t, signer.Start())
		return func() { require.NoError(t, signer.Stop()) }
	}
	stop := sign()
	n.Restart("hub-1/0")
	n.Tx("hub-1", "alice", "bank", "send", "alice", n.Address("bob"), "1umsv")
	require.NoFileExists(t, filepath.Join(o.home, "config", "priv_validator_key.json"))

	stop()
	livenet.Eventually(t, func(ctx context.Context) error {
		waiting, cancel := context.WithTimeout(ctx, 2*time.Second)
		defer cancel()
		if _, err := n.Client("hub-1").NextBlock(waiting, payloads.Must(n.Client("hub-1").Height(ctx))); err == nil {
			return errors.New("it makes blocks without its signer")
		}
		return nil
	})
	defer sign()()
	n.Tx("hub-1", "alice", "bank", "send", "alice", n.Address("bob"), "1umsv")

	n.Terminate("hub-1/0")
	requireOneLineError(t, "only validator", "comet", "reset-state", "--home", o.home)
}
