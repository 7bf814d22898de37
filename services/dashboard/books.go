package dashboard

import (
	"context"
	"slices"
	"time"

	"github.com/cosmos/cosmos-sdk/types/query"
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
	endless     bool
	// alone is set if the node says that it has no peer.
	alone bool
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
	var moreConnections, moreCredits, moreLedgers bool
	err = task.Together(
		func() (err error) { b.name, err = transfer.Name(ctx, w.Client); return err },
		func() (err error) { b.connections, moreConnections, err = w.readConnections(ctx, last); return err },
		func() (err error) { b.credits, moreCredits, err = w.readCredits(ctx); return err },
		func() error { return w.readStaking(ctx, &b) },
		func() (err error) { moreLedgers, err = w.readStops(ctx, &b); return err },
		func() error {
			links, err := w.RPC().NetInfo(ctx)
			b.alone = err == nil && links.NPeers == 0 // A public node may refuse to tell.
			return nil
		})
	b.truncated, b.endless = moreConnections || len(b.credits) > maxCredits, moreCredits || moreLedgers
	b.credits = slices.Clone(b.credits[:min(len(b.credits), maxCredits)])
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
func (w *watcher) readStops(ctx context.Context, b *books) (endless bool, _ error) {
	paused, err := rolestypes.NewQueryClient(w).Paused(ctx, &rolestypes.QueryPausedRequest{})
	if err != nil {
		return false, err
	}
	b.paused = paused.Modules
	return everyPage(maxCredits, func(request *query.PageRequest) (*query.PageResponse, error) {
		page, err := credittypes.NewQueryClient(w).Ledgers(ctx, &credittypes.QueryLedgersRequest{Pagination: request})
		if err != nil {
			return nil, unlessOld(err)
		}
		for _, ledger := range page.Ledgers {
			if ledger.Breach != "" {
				b.breaches = append(b.breaches, ledger)
			}
		}
		return page.Pagination, nil
	})
}

// readCredits returns every row. If there are more than are shown, the disputed ones come first.
func (w *watcher) readCredits(ctx context.Context) (rows []credit, endless bool, err error) {
	endless, err = everyPage(maxCredits, func(request *query.PageRequest) (*query.PageResponse, error) {
		page, err := credittypes.NewQueryClient(w).Accounts(ctx, &credittypes.QueryAccountsRequest{Pagination: request})
		if err != nil {
			return nil, err
		}
		for _, row := range page.Credits {
			account := row.Account
			rows = append(rows, credit{
				Peer: account.ChainID, Denom: account.Denom, Available: row.Available.String(), Unlimited: row.Unlimited,
				In: account.TotalIn.String(), Out: account.TotalOut.String(), Escrow: account.Escrow.String(), Disputed: account.Disputed.String(),
			})
		}
		return page.Pagination, nil
	})
	if len(rows) > maxCredits {
		slices.SortStableFunc(rows, func(a, b credit) int { return trueFirst(a.Disputed != "0", b.Disputed != "0") })
	}
	return rows, endless, err
}
