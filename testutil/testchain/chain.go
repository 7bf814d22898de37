package testchain

import (
	"fmt"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/baseapp"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"google.golang.org/grpc"

	"github.com/missive-zone/missive/app"
)

// Chain is one in-memory chain.
type Chain struct {
	ID      string
	Denom   string
	Network *Network
	// App is replaced by Restart and ExportImport, so keep no copy of it or of its keepers.
	App *app.App

	db      dbm.DB
	modules []app.Module
	setup   func(*app.App)
	height  int64
	appHash []byte

	// validators sign the next block, and nextValidators the one after it.
	validators, nextValidators *cmttypes.ValidatorSet
	// signers holds the consensus key of every validator there has been, by address.
	signers   map[string]cmttypes.PrivValidator
	operators []Account
	// headers holds one entry for each height, from 1.
	headers []header
	// misbehavior goes into the next block.
	misbehavior []abci.Misbehavior

	// initChain and history are all that a second app needs to reach the same state.
	initChain *abci.RequestInitChain
	history   []block
}

// block is a committed block, as Replay needs it.
type block struct {
	request *abci.RequestFinalizeBlock
	change  Change
	appHash []byte
	results []byte
}

// Change alters state through keepers, as no transaction could. Replay calls
// it again on another app, so it must use the app that it is given.
type Change func(chain *app.App, ctx sdk.Context) error

// Height returns the height of the last block.
func (c *Chain) Height() int64 { return c.height }

// Time returns the time of the last block.
func (c *Chain) Time() time.Time { return c.headers[c.height-1].Time }

// Coin returns an amount of the chain's own token.
func (c *Chain) Coin(amount int64) sdk.Coin { return sdk.NewInt64Coin(c.Denom, amount) }

// Ctx returns a context on the last block's state. Writes to it are discarded.
func (c *Chain) Ctx() sdk.Context {
	ctx, _ := c.context(c.App, c.height, c.Time()).CacheContext()
	return ctx
}

func (c *Chain) context(chain *app.App, height int64, at time.Time) sdk.Context {
	ctx := chain.NewUncachedContext(false, cmtproto.Header{ChainID: c.ID, Height: height, Time: at})
	info := ctx.HeaderInfo()
	info.ChainID, info.Height, info.Time = c.ID, height, at
	return ctx.WithHeaderInfo(info)
}

// Conn returns a connection, for any module's NewQueryClient, to the last block's state.
func (c *Chain) Conn() grpc.ClientConnInterface {
	return &baseapp.QueryServiceTestHelper{GRPCQueryRouter: c.App.GRPCQueryRouter(), Ctx: c.Ctx()}
}

// Balance returns an account's balance of one token.
func (c *Chain) Balance(account sdk.AccAddress, denom string) int64 {
	return c.App.BankKeeper.GetBalance(c.Ctx(), account, denom).Amount.Int64()
}

// Supply returns how much of a token exists on the chain.
func (c *Chain) Supply(denom string) int64 {
	return c.App.BankKeeper.GetSupply(c.Ctx(), denom).Amount.Int64()
}

// Block commits a block of signed transactions. One that fails is no error here: see Err.
func (c *Chain) Block(txs ...[]byte) (*abci.ResponseFinalizeBlock, error) {
	return c.commit(nil, txs)
}

// Punish puts evidence into the next block, as consensus does once it has verified it.
func (c *Chain) Punish(evidence cmttypes.Evidence) {
	c.misbehavior = append(c.misbehavior, evidence.ABCI()...)
}

// Apply commits a block that starts with the change. If the change fails, nothing is committed.
func (c *Chain) Apply(change Change) error {
	_, err := c.commit(change, nil)
	return err
}

// Govern runs messages as a passed proposal would. Their signer is app.Governance().
func (c *Chain) Govern(msgs ...sdk.Msg) error {
	return c.Apply(func(chain *app.App, ctx sdk.Context) error {
		for _, msg := range msgs {
			handler := chain.MsgServiceRouter().Handler(msg)
			if handler == nil {
				return fmt.Errorf("no handler for %s", sdk.MsgTypeURL(msg))
			}
			if _, err := handler(ctx, msg); err != nil {
				return err
			}
		}
		return nil
	})
}

func (c *Chain) commit(change Change, txs [][]byte) (*abci.ResponseFinalizeBlock, error) {
	c.Network.Advance(BlockTime)
	next := c.nextHeader(txs)
	request := &abci.RequestFinalizeBlock{
		Txs:                txs,
		Hash:               next.Hash(),
		Height:             next.Height,
		Time:               next.Time,
		NextValidatorsHash: next.NextValidatorsHash,
		ProposerAddress:    next.ProposerAddress,
		Misbehavior:        c.misbehavior,
	}
	response, err := c.execute(c.App, request, change)
	if err != nil {
		return nil, err
	}
	c.height, c.appHash, c.misbehavior = next.Height, response.AppHash, nil
	c.headers = append(c.headers, next)
	c.history = append(c.history, block{request, change, response.AppHash, cmttypes.NewResults(response.TxResults).Hash()})
	return response, c.rotateValidators(response.ValidatorUpdates)
}

func (c *Chain) execute(chain *app.App, request *abci.RequestFinalizeBlock, change Change) (*abci.ResponseFinalizeBlock, error) {
	if change != nil {
		ctx, write := c.context(chain, request.Height, request.Time).CacheContext()
		if err := change(chain, ctx); err != nil {
			return nil, err
		}
		write()
	}
	response, err := chain.FinalizeBlock(request)
	if err != nil {
		return nil, fmt.Errorf("block %d of %s: %w", request.Height, c.ID, err)
	}
	_, err = chain.Commit()
	return response, err
}
