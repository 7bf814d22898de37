package app

import (
	"encoding/json"
	"time"

	"cosmossdk.io/math"
	pruningtypes "cosmossdk.io/store/pruning/types"
	cmtconfig "github.com/cometbft/cometbft/config"
	cmttypes "github.com/cometbft/cometbft/types"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/codec"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"
	"github.com/cosmos/cosmos-sdk/x/slashing"
	slashingtypes "github.com/cosmos/cosmos-sdk/x/slashing/types"
)

// DefaultCometConfig returns the settings of a new node's config.toml.
func DefaultCometConfig() *cmtconfig.Config {
	config := cmtconfig.DefaultConfig()
	config.P2P.ListenAddress = "tcp://127.0.0.1:26656"
	config.Instrumentation.PrometheusListenAddr = "127.0.0.1:26660"
	// Any value but CometBFT's own 1 s, which the SDK would turn into 5 s.
	config.Consensus.TimeoutCommit = 200 * time.Millisecond
	// The pause of an idle chain. What it saves lets blocks with work come sooner than timeout_commit.
	config.Consensus.CreateEmptyBlocksInterval = 4 * config.Consensus.TimeoutCommit
	// What an absent proposer costs at each of its turns; the defaults are 3 s and 1 s.
	// Each grows by half a second with every round that fails.
	config.Consensus.TimeoutPropose = time.Second
	config.Consensus.TimeoutPrevote, config.Consensus.TimeoutPrecommit = 250*time.Millisecond, 250*time.Millisecond
	// Each of these delays every step of gossip; their defaults are 100 ms.
	config.Consensus.PeerGossipSleepDuration = 10 * time.Millisecond
	config.P2P.FlushThrottleTimeout = 10 * time.Millisecond
	// A full block must reach a peer well within the proposal timeout.
	config.P2P.SendRate, config.P2P.RecvRate = 64<<20, 64<<20
	// Room for the largest transaction once base64 has grown it by a third.
	config.RPC.MaxBodyBytes = 2 * int64(config.Mempool.MaxTxBytes)
	config.Mempool.MaxTxsBytes = 256 << 20
	return config
}

// DefaultAppConfig returns the settings of a new node's app.toml.
func DefaultAppConfig() *serverconfig.Config {
	config := serverconfig.DefaultConfig()
	config.AppDBBackend = string(dbm.PebbleDBBackend)
	config.MinGasPrices = "0" + DefaultDenom
	// At 200 ms a block: state for an hour, and blocks for the 14 days in which
	// another chain's client may need their validators. Newcomers then need snapshots.
	config.Pruning, config.PruningKeepRecent, config.PruningInterval = pruningtypes.PruningOptionCustom, "18000", "10"
	config.MinRetainBlocks = 6_048_000
	config.StateSync.SnapshotInterval = 100_000
	// Bounds the work of one query; the SDK's default is no bound.
	config.QueryGasLimit = 500_000_000
	config.API.Enable = true
	config.API.Address = "tcp://127.0.0.1:1317"
	config.GRPC.Address = "127.0.0.1:9090"
	return config
}

// DefaultConsensusParams returns the block limits of a new chain. CometBFT's
// own default puts no bound on gas.
func DefaultConsensusParams() *cmttypes.ConsensusParams {
	params := cmttypes.DefaultConsensusParams()
	params.Block.MaxBytes = 8 << 20
	params.Block.MaxGas = 1_000_000_000
	// Evidence must stay admissible for as long as the stake stays bonded.
	params.Evidence.MaxAgeDuration = 21 * 24 * time.Hour
	return params
}

// slashingDefaults suits x/slashing's default genesis to 200 ms blocks. With
// the SDK's window of 100 blocks, ten seconds away would cost a validator its place.
// With these it takes 25 hours, and costs 0.01% of its stake.
type slashingDefaults struct{ slashing.AppModuleBasic }

func (slashingDefaults) DefaultGenesis(cdc codec.JSONCodec) json.RawMessage {
	state := slashingtypes.DefaultGenesisState()
	state.Params.SignedBlocksWindow = 500_000
	state.Params.MinSignedPerWindow = math.LegacyNewDecWithPrec(1, 1)
	state.Params.SlashFractionDowntime = math.LegacyNewDecWithPrec(1, 4)
	return cdc.MustMarshalJSON(state)
}
