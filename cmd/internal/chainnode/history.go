package chainnode

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/cometbft/cometbft/light"
	cmtstate "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/statesync"
	cmtstore "github.com/cometbft/cometbft/store"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/cosmos/cosmos-sdk/server"
	serverlog "github.com/cosmos/cosmos-sdk/server/log"

	"github.com/missive-zone/missive/cmd/internal/chaindb"
)

const (
	// anchorTimeout bounds the light client's work for one height.
	anchorTimeout = 2 * time.Minute

	afresh = "`missived comet reset-state` lets it sync afresh"
)

// history is what CometBFT has stored, while it is not running.
type history struct {
	home   *server.Context
	blocks *cmtstore.BlockStore
	states cmtstate.Store
	// state follows the last block that was applied. It is empty in a new home.
	state cmtstate.State
}

func openHistory(home *server.Context, dbs *cometDBs) (*history, error) {
	blocks, err := dbs.open("blockstore")
	if err != nil {
		return nil, err
	}
	states, err := dbs.open("state")
	if err != nil {
		return nil, err
	}
	h := &history{home: home, blocks: cmtstore.NewBlockStore(blocks), states: cmtstate.NewStore(states, cmtstate.StoreOptions{})}
	h.state, err = h.states.Load()
	return h, err
}

// withHistory runs task on a stopped node's history.
func withHistory(home *server.Context, task func(*history) error) error {
	dbs := &cometDBs{config: home.Config}
	defer dbs.close()
	h, err := openHistory(home, dbs)
	if err != nil {
		return err
	}
	return task(h)
}

// reconcile readies a node that stopped before it had applied a block. After a snapshot,
// CometBFT stores what goes with it in several steps, and forgets at each start that it has.
func (h *history) reconcile(ctx context.Context, db *chaindb.DB) error {
	height := db.Height()
	switch {
	case h.state.LastBlockHeight == 0 && h.state.InitialHeight > 1 && h.blocks.Height() == h.state.InitialHeight:
		return h.resumeFirstBlock()
	case h.blocks.Height() > 0, height == 0 && h.state.LastBlockHeight == 0:
		return nil
	case height == 0:
		return fmt.Errorf("this node is set to begin after height %d, and has no state; restore that height's snapshot, or %s", h.state.LastBlockHeight, afresh)
	}
	hash, err := db.Hash(height)
	if err != nil {
		return err
	}
	at, err := h.anchor(ctx, height)
	if err == nil {
		err = at.check(hash)
	}
	if err != nil {
		return fmt.Errorf("this node has the state of height %d and no blocks: %w; or %s", height, err, afresh)
	}
	return h.begin(at)
}

// resumeFirstBlock readies a node that stopped in the first block after an export.
// CometBFT replays a stored block only if it is one above its state, which is at 0 until then.
func (h *history) resumeFirstBlock() error {
	h.state.LastBlockHeight, h.state.LastValidators = h.state.InitialHeight-1, h.state.Validators.Copy()
	return h.states.Save(h.state)
}

// anchor is what CometBFT needs to carry on from a height without its blocks.
type anchor struct {
	state  cmtstate.State
	commit *cmttypes.Commit
}

func (a anchor) check(appHash []byte) error {
	if !bytes.Equal(appHash, a.state.AppHash) {
		return fmt.Errorf("the state's hash is %X, and the chain's at height %d is %X", appHash, a.state.LastBlockHeight, a.state.AppHash)
	}
	return nil
}

// anchor returns the one that is stored, or else asks the light client of [statesync].
func (h *history) anchor(ctx context.Context, height int64) (at anchor, err error) {
	if began := h.state.LastBlockHeight; began != 0 && began != height {
		return at, fmt.Errorf("it is set to begin after height %d, not %d", began, height)
	} else if commit := h.blocks.LoadSeenCommit(height); began == height && commit != nil {
		return anchor{h.state, commit}, nil
	}
	trust := *h.home.Config.StateSync
	trust.Enable = true // or it would pass with nothing set
	if err := trust.ValidateBasic(); err != nil {
		return at, fmt.Errorf("set rpc_servers, trust_height and trust_hash under [statesync] in config.toml, to check it against the chain (%w)", err)
	}
	genesis, err := readGenesis(h.home.Config.GenesisFile())
	if err != nil {
		return at, err
	}
	ctx, cancel := context.WithTimeout(ctx, anchorTimeout)
	defer cancel()
	chain, err := statesync.NewLightClientStateProvider(ctx, genesis.ChainID, cmtstate.InitStateVersion, max(genesis.InitialHeight, 1), trust.RPCServers,
		light.TrustOptions{Period: trust.TrustPeriod, Height: trust.TrustHeight, Hash: trust.TrustHashBytes()},
		serverlog.CometLoggerWrapper{Logger: h.home.Logger.With("module", "light")})
	if err == nil {
		at.state, err = chain.State(ctx, uint64(height))
	}
	if err == nil {
		at.commit, err = chain.Commit(ctx, uint64(height))
	}
	if err != nil {
		return at, fmt.Errorf("checking height %d with the servers under [statesync]: %w", height, err)
	}
	return at, nil
}

// begin has CometBFT's next start carry on from an anchor.
func (h *history) begin(at anchor) error {
	if err := h.blocks.SaveSeenCommit(at.state.LastBlockHeight, at.commit); err != nil {
		return err
	}
	if err := h.states.Bootstrap(at.state); err != nil {
		return err
	}
	return h.states.SetOfflineStateSyncHeight(at.state.LastBlockHeight)
}

// errSoleValidator refuses to drop a block that nobody could sign again or supply.
var errSoleValidator = errors.New("this node is the chain's only validator, and could not sign again the blocks that it would drop")

// signedAlone reports whether this node is the only validator, and has signed at a height or above.
func (h *history) signedAlone(height int64) bool {
	set := h.state.Validators
	// What a remote signer has signed cannot be read here.
	if h.home.Config.PrivValidatorListenAddr != "" {
		return set != nil && set.Size() == 1 && h.state.LastBlockHeight >= height-1
	}
	var signer struct {
		Address string `json:"address"`
		Height  int64  `json:"height,string"`
	}
	for _, path := range []string{h.home.Config.PrivValidatorKeyFile(), h.home.Config.PrivValidatorStateFile()} {
		if text, err := os.ReadFile(path); err != nil || json.Unmarshal(text, &signer) != nil {
			return false
		}
	}
	return set != nil && set.Size() == 1 && set.Validators[0].Address.String() == signer.Address && signer.Height >= height
}
