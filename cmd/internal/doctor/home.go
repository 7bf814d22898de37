package doctor

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	cmtcfg "github.com/cometbft/cometbft/config"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/privval"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"
	sdk "github.com/cosmos/cosmos-sdk/types"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"
	slashingtypes "github.com/cosmos/cosmos-sdk/x/slashing/types"
	"github.com/spf13/viper"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/pkg/textfile"
	gaspricetypes "github.com/missive-zone/missive/x/gasprice/types"
)

// paceBlocks is over how many blocks a chain's pace is taken.
const paceBlocks = 1000

// home is a chain node's settings, as `missived start` would read them.
type home struct {
	comet   *cmtcfg.Config
	app     *serverconfig.Config
	chainID string
}

func (e *exam) readHome() (h home, err error) {
	settings := viper.New()
	settings.SetConfigType("toml")
	settings.SetEnvPrefix("MISSIVED")
	settings.SetEnvKeyReplacer(strings.NewReplacer(".", "_", "-", "_"))
	settings.AutomaticEnv()
	for _, name := range []string{"config.toml", "app.toml"} {
		text, err := textfile.Read(filepath.Join(e.path, "config", name))
		if err == nil {
			err = settings.MergeConfig(bytes.NewReader(text))
		}
		if err != nil {
			return h, fmt.Errorf("%s: %w", name, err)
		}
	}
	h.comet, h.app = e.opts.App.CometConfig(), e.opts.App.AppConfig()
	for _, into := range []any{h.comet, h.app} {
		if err := settings.Unmarshal(into); err != nil {
			return h, err
		}
	}
	if err := h.comet.SetRoot(e.path).ValidateBasic(); err != nil {
		return h, err
	}
	genesis, err := os.Open(h.comet.GenesisFile())
	if err != nil {
		return h, err
	}
	defer genesis.Close()
	if h.chainID, err = genutiltypes.ParseChainIDFromGenesis(genesis); err != nil {
		return h, fmt.Errorf("%s: %w", genesis.Name(), err)
	}
	return h, nil
}

func (e *exam) home(ctx context.Context) {
	h, err := e.readHome()
	if err != nil {
		e.fail("config", "Correct the file.", "%v", err)
		return
	}
	e.disk(h.comet.DBDir(), 0)
	e.secret(h.comet.NodeKeyFile(), "Start the node, which makes one, and give its peers the new id.")
	e.externalAddress(h)
	c := e.reach(ctx, chain.Settings{ID: h.chainID, RPC: localURL("http", h.comet.RPC.ListenAddress)},
		"Start the node with `"+networks.CommandLine("start", "--home", e.path)+"`, or see its log. It answers nothing before its genesis time.")
	if c == nil {
		return
	}
	defer c.Close()
	if key, err := p2p.LoadNodeKey(h.comet.NodeKeyFile()); err == nil && key.ID() != c.status.NodeInfo.ID() {
		e.fail("running", "Give this home ports of its own, and start it.", "the node at %s is that of another home", h.comet.RPC.ListenAddress)
		return
	}
	e.peers(ctx, c, h)
	if e.follow(ctx, c) {
		e.consensusKey(ctx, c, h)
		e.gasPrice(ctx, c, h)
		e.pruning(ctx, c, h, len(e.clients(ctx, c, nil)) > 0)
	}
}

func (e *exam) setAdvice(file, key, value string) string {
	return "Run `" + networks.CommandLine("config", "set", file, key, value, "--home", e.path) + "`, and restart the node."
}

func (e *exam) externalAddress(h home) {
	if host, port := splitListen(h.comet.P2P.ListenAddress); isWildcard(host) && h.comet.P2P.ExternalAddress == "" {
		e.fail("peers", e.setAdvice("config", "p2p.external_address", "HOST:"+port), "p2p.external_address is empty, so peers cannot tell others where this node is")
	}
}

func (e *exam) peers(ctx context.Context, c *liveChain, h home) {
	info, err := c.RPC().NetInfo(ctx)
	if e.failed("peers", err) {
		return
	}
	var away []string
	for listed := range strings.SplitSeq(h.comet.P2P.PersistentPeers, ",") {
		id, _, _ := strings.Cut(strings.TrimSpace(listed), "@")
		connected := id == "" || id == string(c.status.NodeInfo.ID())
		for _, peer := range info.Peers {
			connected = connected || string(peer.NodeInfo.ID()) == id
		}
		if !connected {
			away = append(away, strings.TrimSpace(listed))
		}
	}
	set, err := c.RPC().Validators(ctx, nil, nil, nil)
	alone := err == nil && set.Total == 1 && c.status.ValidatorInfo.VotingPower > 0
	switch {
	case len(away) > 0:
		e.fail("peers", "See that each runs and that its port is open, or take it out of p2p.persistent_peers.", "%d connected, but not %s", info.NPeers, strings.Join(away, ", "))
	case info.NPeers == 0 && !alone:
		e.fail("peers", e.setAdvice("config", "p2p.persistent_peers", "ID@HOST:PORT"), "the node has no peer")
	default:
		e.pass("peers", "%d connected", info.NPeers)
	}
}

func (e *exam) consensusKey(ctx context.Context, c *liveChain, h home) {
	running := c.status.ValidatorInfo
	if h.comet.PrivValidatorListenAddr == "" && e.secret(h.comet.PrivValidatorKeyFile(), "Restore it from its backup before the node restarts, or it comes back with a new key.") {
		var key privval.FilePVKey
		text, err := os.ReadFile(h.comet.PrivValidatorKeyFile())
		if !e.failed("keys", err) && (cmtjson.Unmarshal(text, &key) != nil || !bytes.Equal(key.Address, running.Address)) {
			e.fail("keys", "Put the right key back before the node restarts.", "%s is not the key that the node runs with", h.comet.PrivValidatorKeyFile())
		}
	}
	slashing := slashingtypes.NewQueryClient(c)
	record, err := slashing.SigningInfo(ctx, &slashingtypes.QuerySigningInfoRequest{ConsAddress: sdk.ConsAddress(running.Address).String()})
	if status.Code(err) == codes.NotFound {
		if e.validates {
			e.fail("keys", "Stop the node, and restore "+h.comet.PrivValidatorKeyFile()+" from its backup, or give the remote signer that key.", "its key is not the one on the founder's card")
		} else {
			e.pass("keys", "its key is no validator's")
		}
		return
	}
	params, paramsErr := slashing.Params(ctx, &slashingtypes.QueryParamsRequest{})
	if e.failed("keys", err) || e.failed("keys", paramsErr) {
		return
	}
	window, signing := params.Params.SignedBlocksWindow, record.ValSigningInfo
	allowed := window - params.Params.MinSignedPerWindow.MulInt64(window).RoundInt64()
	switch {
	case signing.Tombstoned:
		e.fail("keys", "It can never return. Find the second machine that had the key, and make a new validator with a new one.", "the validator has signed twice")
	case running.VotingPower == 0:
		e.fail("keys", "If it is jailed, run `missived tx slashing unjail`. Otherwise it needs more stake.", "the validator is not in the active set")
	case signing.MissedBlocksCounter > allowed/2 && allowed < window:
		e.fail("keys", "Keep the node up and well connected.", "the validator has missed %d of the last %d blocks, and is jailed beyond %d", signing.MissedBlocksCounter, window, allowed)
	default:
		e.pass("keys", "a validator with voting power %d", running.VotingPower)
	}
}

// gasPrice objects to free gas wherever strangers can send a transaction.
func (e *exam) gasPrice(ctx context.Context, c *liveChain, h home) {
	minimum, err := gaspricetypes.NewQueryClient(c).Minimum(ctx, &gaspricetypes.QueryMinimumRequest{})
	if err != nil && (status.Code(err) == codes.Unimplemented || strings.Contains(err.Error(), "unknown query path")) {
		minimum, err = new(gaspricetypes.QueryMinimumResponse), nil // A chain of version 1 has none.
	}
	own, _ := sdk.ParseDecCoins(h.app.MinGasPrices) // A node that runs has read it.
	open := slices.ContainsFunc([]string{h.comet.P2P.ListenAddress, h.comet.RPC.ListenAddress}, func(address string) bool {
		host, _ := splitListen(address)
		return !isLoopback(host)
	})
	if open && !e.failed("funds", err) && minimum.Prices == "" && own.IsZero() {
		e.fail("funds", "Set minimum-gas-prices in app.toml, or propose a price with `missived tx gasprice set-minimum`.", "gas is free, so anybody can fill the blocks, and validators earn nothing")
	}
}

// pruning checks that the node keeps what other chains' clients and newcomers need of it.
func (e *exam) pruning(ctx context.Context, c *liveChain, h home, connected bool) {
	if h.app.MinRetainBlocks == 0 {
		e.pass("pruning", "it keeps every block")
		return
	}
	// The first block bears the genesis time, which may be long before it was made.
	sync, pace := c.status.SyncInfo, h.comet.Consensus.TimeoutCommit
	// A chain that pauses for longer while it is idle will not do so once it has work.
	steady := h.comet.Consensus.CreateEmptyBlocksInterval <= pace
	if from := max(sync.EarliestBlockHeight, sync.LatestBlockHeight-paceBlocks) + 1; steady && from < sync.LatestBlockHeight {
		earlier, err := c.RPC().Header(ctx, &from)
		if e.failed("pruning", err) {
			return
		}
		pace = max(pace, sync.LatestBlockTime.Sub(earlier.Header.Time)/time.Duration(sync.LatestBlockHeight-from))
	}
	pace = max(pace, time.Millisecond)
	needed := uint64(c.unbonding * 2 / 3 / pace)
	switch days := float64(h.app.MinRetainBlocks) * pace.Hours() / 24; {
	case connected && h.app.MinRetainBlocks < needed-needed/10:
		e.fail("pruning", e.setAdvice("app", "min-retain-blocks", fmt.Sprint(needed)),
			"it keeps blocks for %.1f days, and another chain's client of this one may need them for %.1f", days, (c.unbonding*2/3).Hours()/24)
	case h.app.StateSync.SnapshotInterval == 0 && h.comet.P2P.ExternalAddress != "":
		e.fail("pruning", e.setAdvice("app", "state-sync.snapshot-interval", "100000"), "it prunes blocks and makes no snapshot, so nobody can join from it")
	default:
		e.pass("pruning", "it keeps blocks for %.1f days", days)
	}
}
