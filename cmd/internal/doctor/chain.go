package doctor

import (
	"context"
	"errors"
	"fmt"
	"time"

	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/query"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/internal/health"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

const (
	// clockTolerance is a broadcast node's, which signs nothing beyond it.
	clockTolerance = 2 * time.Second
	// clockSamples is how many blocks are watched before a clock is blamed for what may be a busy moment.
	clockSamples = 5
	// lowGas is what an account should be able to pay for: about a thousand transactions.
	lowGas = 200_000_000
)

// liveChain is a chain whose node has answered.
type liveChain struct {
	*chain.Client
	status    *coretypes.ResultStatus
	unbonding time.Duration
}

// reach returns nil unless the node answers for its chain. The caller closes the result.
func (e *exam) reach(ctx context.Context, settings chain.Settings, ifDown string) *liveChain {
	client, err := settings.Open(e.opts.App.Register)
	if e.failed("chain", err) {
		return nil
	}
	asking, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	c := &liveChain{Client: client}
	if err = client.Ping(asking); err == nil {
		c.status, err = client.RPC().Status(asking)
	}
	switch {
	case err == nil:
		return c
	case errors.Is(err, chain.ErrWrongChain):
		e.fail("chain", "Correct the chain's id, or its node's address.", "%s: %s", settings.ID, chain.Reason(err))
	default:
		e.fail("chain", ifDown, "%s: %s", settings.ID, chain.Reason(err))
	}
	client.Close()
	return nil
}

// follow checks that a chain makes blocks and that this machine's clock agrees with them.
// It reports whether the chain's state can be read.
func (e *exam) follow(ctx context.Context, c *liveChain) bool {
	id, sync := c.ChainID(), c.status.SyncInfo
	if sync.CatchingUp {
		e.fail("chain", "Wait. If the height stands still, see the node's peers and its log.", "the node of %s is catching up, at height %d", id, sync.LatestBlockHeight)
		return false
	}
	skew, err := c.skew(ctx)
	switch {
	case errors.Is(err, errStalled):
		e.fail("chain", health.AdviceNoBlock,
			"%s has made no block for %s; its last is %d", id, health.StalledAfter, sync.LatestBlockHeight)
	case e.failed("clock", err):
	case skew.Abs() > clockTolerance:
		e.fail("clock", "Turn on time synchronisation, such as with `timedatectl set-ntp true`.",
			"this clock is %s %s that of %s", skew.Abs().Round(100*time.Millisecond), map[bool]string{true: "ahead of", false: "behind"}[skew > 0], id)
	default:
		e.pass("chain", "%s makes blocks, at height %d", id, sync.LatestBlockHeight)
		e.pass("clock", "within %s of %s", clockTolerance, id)
	}
	if sync.LatestBlockHeight == 0 {
		return false
	}
	params, err := stakingtypes.NewQueryClient(c).Params(ctx, &stakingtypes.QueryParamsRequest{})
	if e.failed("chain", err) {
		return false
	}
	c.unbonding = params.Params.UnbondingTime
	return true
}

var errStalled = errors.New("no block has come")

// skew returns how far this clock is ahead. A block bears the time at which the one before it was committed.
func (c *liveChain) skew(ctx context.Context) (least time.Duration, _ error) {
	next := func(after int64) (int64, error) {
		waiting, cancel := context.WithTimeout(ctx, health.StalledAfter)
		defer cancel()
		height, err := c.NextBlock(waiting, after)
		if err != nil && waiting.Err() != nil && ctx.Err() == nil {
			err = errStalled
		}
		return height, err
	}
	for i := range clockSamples {
		height, err := c.Height(ctx)
		if err == nil {
			height, err = next(height)
		}
		seen := time.Now()
		if err == nil {
			_, err = next(height)
		}
		if err != nil {
			return 0, err
		}
		header, err := c.RPC().Header(ctx, new(height+1))
		if err != nil {
			return 0, err
		}
		if skew := seen.Sub(header.Header.Time); i == 0 || skew.Abs() < least.Abs() {
			least = skew
		}
		if least.Abs() <= clockTolerance {
			break
		}
	}
	return least, nil
}

// clients checks a chain's light clients, and returns its open connections. Others are the chains that can be asked too.
func (e *exam) clients(ctx context.Context, c *liveChain, others map[string]*liveChain) (open []*queuetypes.QueryStatusResponse) {
	queues := queuetypes.NewQueryClient(c)
	for page := (&query.PageRequest{}); ; {
		listed, err := queues.Connections(ctx, &queuetypes.QueryConnectionsRequest{Pagination: page})
		if e.failed("clients", err) {
			return open
		}
		for _, conn := range listed.Connections {
			if conn.State == queuetypes.StateClosed {
				continue
			}
			status, err := queues.Status(ctx, &queuetypes.QueryStatusRequest{ChainId: conn.ChainID})
			if !e.failed("clients", err) {
				e.client(ctx, c, status, others)
				open = append(open, status)
			}
		}
		if page = (&query.PageRequest{Key: listed.Pagination.GetNextKey()}); len(page.Key) == 0 {
			return open
		}
	}
}

func (e *exam) client(ctx context.Context, c *liveChain, status *queuetypes.QueryStatusResponse, others map[string]*liveChain) {
	state, err := c.ClientState(ctx, status.Connection.ClientID)
	if e.failed("clients", err) {
		return
	}
	client := health.Client{Status: status.ClientStatus, Left: time.Until(status.ClientExpiresAt)}
	if followed := others[state.ChainId]; followed != nil {
		client.Unsafe = health.Overlong(state.TrustingPeriod, state.ChainId, followed.unbonding)
	}
	name := fmt.Sprintf("the client of %s on %s", status.Connection.ChainID, c.ChainID())
	if fault := client.Fault(); fault != "" {
		e.fail("clients", client.Advice(), "%s %s", name, fault)
		return
	}
	e.pass("clients", "%s lasts until %s", name, status.ClientExpiresAt.UTC().Format(time.RFC3339))
}

// funds checks that an account can go on paying for gas.
func (e *exam) funds(ctx context.Context, signer *chain.Signer, granter string) {
	id, payer := signer.Client().ChainID(), signer.Address()
	if err := signer.Health(ctx); err != nil {
		e.fail("funds", "Send tokens to "+payer+", or correct gas_price.", "%s: %s", id, chain.Reason(err))
		return
	}
	fee, err := signer.Fee(ctx, lowGas)
	if e.failed("funds", err) {
		return
	}
	if fee.IsZero() {
		e.pass("funds", "gas is free on %s", id)
		return
	}
	if granter != "" {
		payer = granter
	}
	held, err := banktypes.NewQueryClient(signer.Client()).SpendableBalanceByDenom(ctx, &banktypes.QuerySpendableBalanceByDenomRequest{Address: payer, Denom: fee[0].Denom})
	switch {
	case e.failed("funds", err):
	case !sdk.NewCoins(*held.Balance).IsAllGTE(fee):
		e.fail("funds", fmt.Sprintf("Send %s or more to %s on %s.", fee, payer, id), "%s on %s pays for under a thousand transactions", held.Balance, id)
	default:
		e.pass("funds", "%s on %s", held.Balance, id)
	}
}
