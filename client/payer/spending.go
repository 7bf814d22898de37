package payer

import (
	"context"
	"fmt"
	"io"
	"time"

	"cosmossdk.io/math"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"google.golang.org/grpc"

	"github.com/missive-zone/missive/client/chain"
	payertypes "github.com/missive-zone/missive/x/payer/types"
)

const (
	// rateBlocks is over how many blocks the current rate is taken. A new node keeps a little more state.
	rateBlocks = 17_000
	// The newest transactions whose gas is added up, and how many are asked for at once.
	maxTransactions, transactionPage = 1000, 100
)

// History is what a chain's node keeps of the past. CometBFT's RPC client is one.
type History interface {
	Status(ctx context.Context) (*coretypes.ResultStatus, error)
	Commit(ctx context.Context, height *int64) (*coretypes.ResultCommit, error)
	TxSearch(ctx context.Context, query string, prove bool, page, perPage *int, orderBy string) (*coretypes.ResultTxSearch, error)
}

// Gas is the other half of what a gateway spends: the fees of its commits and identity updates. Amounts are in fee units.
type Gas struct {
	Account string   `json:"account"`
	Balance math.Int `json:"balance"`
	// Paid is the fees of the newest Transactions that the node has, or nil if it keeps no index.
	Paid         *math.Int `json:"paid"`
	Transactions int       `json:"transactions"`
	// Complete is set if those are all that the account has sent.
	Complete bool `json:"complete"`
	// DaysLeft is nil if it pays nothing at present, or that is unknown.
	DaysLeft *float64 `json:"days_left"`
}

// AddSpending fills in DaysLeft and, given the address of the payer's key on the chain, Gas.
func (s *Statement) AddSpending(ctx context.Context, conn grpc.ClientConnInterface, node History, account string) error {
	status, err := node.Status(ctx)
	if err != nil {
		return err
	}
	past := history{node, status.SyncInfo}
	spent := s.Settled.Fee
	if s.Unsettled != nil {
		spent = spent.Add(s.Unsettled.Fee)
	}
	// A node that has pruned that state may have a later one.
	for back := min(rateBlocks, past.LatestBlockHeight-past.EarliestBlockHeight-1); back > 0 && s.Charging; back /= 10 {
		height := past.LatestBlockHeight - back
		then, err := payertypes.NewQueryClient(conn).Account(chain.AtHeight(ctx, height), &payertypes.QueryAccountRequest{Payer: s.Payer})
		if err == nil {
			s.DaysLeft = past.daysLeft(ctx, s.Available, spent.Sub(then.Account.Spent), height)
			break
		}
	}
	if account == "" {
		return nil
	}
	held, err := banktypes.NewQueryClient(conn).Balance(ctx, &banktypes.QueryBalanceRequest{Address: account, Denom: s.Denom})
	if err != nil {
		return err
	}
	s.Gas = &Gas{Account: account, Balance: payertypes.Units(held.Balance.Amount)}
	past.addFees(ctx, s.Gas, s.Denom)
	return nil
}

type history struct {
	History
	coretypes.SyncInfo
}

// daysLeft returns how long a balance lasts, if as much goes on being spent as has been since a height.
func (h history) daysLeft(ctx context.Context, balance, spent math.Int, since int64) *float64 {
	if !balance.IsPositive() {
		return new(0.0)
	}
	then, err := h.Commit(ctx, &since)
	if err != nil || !spent.IsPositive() {
		return nil
	}
	spans, _ := balance.ToLegacyDec().QuoInt(spent).Float64() // Any such number has a float.
	return new(spans * max(h.LatestBlockTime.Sub(then.Time), time.Second).Hours() / 24)
}

func (h history) addFees(ctx context.Context, gas *Gas, denom string) {
	paid, recent, since := math.ZeroInt(), math.ZeroInt(), max(h.LatestBlockHeight-rateBlocks, h.EarliestBlockHeight+1)
	oldest, total := since, 1
	for page := 1; gas.Transactions < min(total, maxTransactions); page++ {
		found, err := h.TxSearch(ctx, fmt.Sprintf("%s.%s='%s'", sdk.EventTypeTx, sdk.AttributeKeyFeePayer, gas.Account), false, &page, new(transactionPage), "desc")
		if err != nil {
			gas.Transactions = 0
			return
		}
		if total = found.TotalCount; len(found.Txs) == 0 {
			break
		}
		for _, tx := range found.Txs {
			text, _ := (&chain.Result{Events: tx.TxResult.Events}).Attribute(sdk.EventTypeTx, sdk.AttributeKeyFee)
			coins, _ := sdk.ParseCoinsNormalized(text) // Free gas has none.
			fee := payertypes.Units(coins.AmountOf(denom))
			if paid, oldest = paid.Add(fee), tx.Height; tx.Height >= since {
				recent = recent.Add(fee)
			}
		}
		gas.Transactions += len(found.Txs)
	}
	if gas.Transactions < total {
		since = max(since, oldest)
	}
	gas.Paid, gas.Complete = &paid, gas.Transactions >= total && h.EarliestBlockHeight == 1
	if recent.IsPositive() {
		gas.DaysLeft = h.daysLeft(ctx, gas.Balance, recent, min(since, h.LatestBlockHeight))
	}
}

func (s Statement) printSpending(table io.Writer, coins func(math.Int) string) {
	lasts := func(what string, days *float64) {
		if days != nil {
			fmt.Fprintf(table, "%s lasts\t%.1f days at the current rate\n", what, *days)
		}
	}
	lasts("deposit", s.DaysLeft)
	if s.Gas == nil {
		fmt.Fprint(table, "gas\tunknown: name the payer by its key, which has the account that pays for commits\n")
		return
	}
	fmt.Fprintf(table, "gas account\t%s\ngas balance\t%s\n", s.Gas.Account, coins(s.Gas.Balance))
	switch {
	case s.Gas.Paid == nil:
		fmt.Fprint(table, "gas paid\tunknown: the node keeps no index of transactions\n")
	case s.Gas.Complete:
		fmt.Fprintf(table, "gas paid\t%s, transactions: %d\n", coins(*s.Gas.Paid), s.Gas.Transactions)
	default:
		fmt.Fprintf(table, "gas paid\t%s for the newest %d transactions, and there may be more\n", coins(*s.Gas.Paid), s.Gas.Transactions)
	}
	lasts("gas balance", s.Gas.DaysLeft)
}
