package app_test

import (
	"context"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"cosmossdk.io/store/cache"
	storetypes "cosmossdk.io/store/types"
	abci "github.com/cometbft/cometbft/abci/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	transfertypes "github.com/cosmos/ibc-go/v8/modules/apps/transfer/types"
	channeltypes "github.com/cosmos/ibc-go/v8/modules/core/04-channel/types"
	host "github.com/cosmos/ibc-go/v8/modules/core/24-host"
	"github.com/cosmos/ibc-go/v8/modules/core/exported"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/testutil/testchain"
)

// A node serves gRPC while it runs blocks. A reader that met a block deleting a
// balance could put the old one back into a cache, for the next block to spend again.
func TestReadersCannotChangeWhatABlockSees(t *testing.T) {
	carol, dave := testchain.NewAccount("carol"), testchain.NewAccount("dave")
	pass := func(from, to testchain.Account) sdk.Msg {
		return banktypes.NewMsgSend(from.Address, to.Address, sdk.NewCoins(sdk.NewInt64Coin(app.DefaultDenom, 1)))
	}
	for name, read := range map[string]func(chain *app.App, tx []byte){
		"queries": func(chain *app.App, _ []byte) {
			if ctx, err := chain.CreateQueryContext(0, false); err == nil {
				chain.BankKeeper.GetBalance(ctx, carol.Address, app.DefaultDenom)
			}
		},
		"simulations": func(chain *app.App, tx []byte) {
			// Only the first after each block reaches the cache, so they must come at any moment.
			time.Sleep(rand.N(40 * time.Millisecond))
			_, _, _ = chain.Simulate(tx)
		},
	} {
		t.Run(name, func(t *testing.T) {
			chain, err := testchain.NewNetwork().NewChain(testchain.Config{ID: "hub-1", Setup: func(chain *app.App) {
				chain.CommitMultiStore().SetInterBlockCache(&slowCache{key: chain.StoreKey(banktypes.StoreKey)})
				chain.CommitMultiStore().SetIAVLDisableFastNode(false)
			}})
			require.NoError(t, err)
			require.NoError(t, send(chain, carol.Address, 1))
			tx, err := chain.Sign(bob, 0, testchain.DefaultGas, pass(bob, carol))
			require.NoError(t, err)

			ctx, stop := context.WithCancel(t.Context())
			var readers sync.WaitGroup
			defer readers.Wait()
			defer stop()
			for range 4 {
				readers.Go(func() {
					for ctx.Err() == nil {
						read(chain.App, tx)
					}
				})
			}
			from, to := carol, dave
			for range 250 {
				_, err := chain.Deliver(from, pass(from, to))
				require.NoError(t, err)
				require.Zero(t, chain.Balance(from.Address, chain.Denom), "at height %d", chain.Height())
				require.EqualValues(t, 1, chain.Balance(to.Address, chain.Denom), "at height %d", chain.Height())
				from, to = to, from
			}
		})
	}
}

// slowCache is a node's cache for one store, but so small that nearly every
// read misses, and over a disk so slow that a block can overtake a reader.
type slowCache struct {
	storetypes.CommitKVStore
	key storetypes.StoreKey
}

func (c *slowCache) GetStoreCache(key storetypes.StoreKey, store storetypes.CommitKVStore) storetypes.CommitKVStore {
	if key != c.key {
		return store
	}
	c.CommitKVStore = store
	return cache.NewCommitKVStoreCache(c, 4)
}

func (c *slowCache) Unwrap(key storetypes.StoreKey) storetypes.CommitKVStore {
	if key != c.key {
		return nil
	}
	return c.CommitKVStore
}

func (c *slowCache) Reset() {}

func (c *slowCache) Get(key []byte) []byte {
	defer time.Sleep(100 * time.Microsecond)
	return c.CommitKVStore.Get(key)
}

func TestASimulatedChannelCannotReplaceARealOne(t *testing.T) {
	chain := newChain(t, testchain.NewNetwork(), "hub-1")
	open := func(signer testchain.Account) []byte {
		tx, err := chain.Sign(signer, 0, testchain.DefaultGas, channeltypes.NewMsgChannelOpenInit(transfertypes.PortID, transfertypes.Version,
			channeltypes.UNORDERED, []string{exported.LocalhostConnectionID}, transfertypes.PortID, signer.String()))
		require.NoError(t, err)
		return tx
	}
	simulated := open(bob)
	simulate := func() {
		_, _, err := chain.App.Simulate(simulated)
		require.NoError(t, err)
	}

	simulate()
	block, err := chain.App.FinalizeBlock(&abci.RequestFinalizeBlock{Height: chain.Height() + 1, Time: chain.Time(), Txs: [][]byte{open(alice)}})
	require.NoError(t, err)
	require.NoError(t, testchain.Err(block.TxResults[0]))
	simulate()
	_, err = chain.App.Commit()
	require.NoError(t, err)

	name, capabilities := host.ChannelCapabilityPath(transfertypes.PortID, "channel-0"), chain.App.ScopedIBCKeeper
	capability, found := capabilities.GetCapability(chain.Ctx(), name)
	require.True(t, found)
	require.True(t, capabilities.AuthenticateCapability(chain.Ctx(), capability, name))
}
