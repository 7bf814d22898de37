package dashboard

import (
	"context"
	"time"

	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"

	"github.com/missive-zone/missive/client/transfer"
	"github.com/missive-zone/missive/services/internal/task"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

// maxCredits is the most rows shown for one chain.
const maxCredits = 500

// books is a chain's queues and credit, and what stops them.
type books struct {
	name        string
	unbonding   time.Duration
	connections []connection
	credits     []credit
	truncated   bool
	paused      []string
	jailed      []string
	breaches    []credittypes.Ledger
}

// credit keeps amounts as text: they can be larger than JavaScript's numbers.
type credit struct {
	Peer      string `json:"peer"`
	Denom     string `json:"denom"`
	Available string `json:"available"`
	Unlimited bool   `json:"unlimited,omitempty"`
	In        string `json:"in"`
	Out       string `json:"out"`
	Escrow    string `json:"escrow"`
	Disputed  string `json:"disputed"`
}

func (w *watcher) readBooks(ctx context.Context, last books) (b books, err error) {
	var moreConnections, moreCredits bool
	err = task.Together(
		func() (err error) { b.name, err = transfer.Name(ctx, w.Client); return err },
		func() (err error) { b.connections, moreConnections, err = w.readConnections(ctx, last); return err },
		func() (err error) { b.credits, moreCredits, err = w.readCredits(ctx); return err },
		func() error { return w.readStaking(ctx, &b) },
		func() error { return w.readStops(ctx, &b) })
	b.truncated = moreConnections || moreCredits
	return b, err
}

func (w *watcher) readStaking(ctx context.Context, b *books) error {
	staking := stakingtypes.NewQueryClient(w)
	params, err := staking.Params(ctx, &stakingtypes.QueryParamsRequest{})
	if err != nil {
		return err
	}
	b.unbonding = params.Params.UnbondingTime
	// A validator that stays down is jailed and leaves the set, and so no longer misses a block.
	leaving, err := staking.Validators(ctx, &stakingtypes.QueryValidatorsRequest{Status: stakingtypes.BondStatusUnbonding, Pagination: firstPage(maxValidators)})
	for _, v := range leaving.GetValidators() {
		if v.Jailed {
			b.jailed = append(b.jailed, validatorName(&v))
		}
	}
	return err
}

// readStops reads the modules and the tokens that are paused.
func (w *watcher) readStops(ctx context.Context, b *books) error {
	paused, err := rolestypes.NewQueryClient(w).Paused(ctx, &rolestypes.QueryPausedRequest{})
	if err != nil {
		return err
	}
	b.paused = paused.Modules
	page, err := credittypes.NewQueryClient(w).Ledgers(ctx, &credittypes.QueryLedgersRequest{Pagination: firstPage(maxCredits)})
	if err != nil {
		return unlessOld(err)
	}
	for _, ledger := range page.Ledgers {
		if ledger.Breach != "" {
			b.breaches = append(b.breaches, ledger)
		}
	}
	return nil
}

func (w *watcher) readCredits(ctx context.Context) (rows []credit, more bool, err error) {
	page, err := credittypes.NewQueryClient(w).Accounts(ctx, &credittypes.QueryAccountsRequest{Pagination: firstPage(maxCredits)})
	if err != nil {
		return nil, false, err
	}
	for _, row := range page.Credits {
		account := row.Account
		rows = append(rows, credit{
			Peer: account.ChainID, Denom: account.Denom, Available: row.Available.String(), Unlimited: row.Unlimited,
			In: account.TotalIn.String(), Out: account.TotalOut.String(), Escrow: account.Escrow.String(), Disputed: account.Disputed.String(),
		})
	}
	return rows, hasMore(page.Pagination), nil
}
