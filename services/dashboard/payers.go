package dashboard

import (
	"cmp"
	"context"
	"slices"

	"github.com/ethereum/go-ethereum/common"

	"github.com/missive-zone/missive/client/payer"
	"github.com/missive-zone/missive/internal/health"
	"github.com/missive-zone/missive/services/internal/task"
	payertypes "github.com/missive-zone/missive/x/payer/types"
)

const (
	// Of a chain's first maxPayers accounts, the shownPayers that have spent most are listed.
	maxPayers   = 500
	shownPayers = 10
	// payerReads is how many are read at once. Each asks every broadcast node.
	payerReads = 4
)

type payers struct {
	rows      []payerState
	truncated bool
}

type payerState struct {
	Chain string `json:"chain"`
	Payer string `json:"payer"`
	// Service is the watched one that it pays for.
	Service  string `json:"service,omitempty"`
	Charging bool   `json:"charging"`
	// Available is in coins, with their name.
	Available string `json:"available"`
	// Settled is set if no node said what has been spent since the last settlement.
	Settled   bool   `json:"settled_only,omitempty"`
	Envelopes uint64 `json:"envelopes"`
	// DaysLeft is nil if nothing is being spent, or that is unknown.
	DaysLeft *float64 `json:"days_left"`
	Status   verdict  `json:"status"`

	low bool
}

func (w *watcher) readPayers(ctx context.Context, _ payers) (payers, error) {
	queries := payertypes.NewQueryClient(w)
	params, err := queries.Params(ctx, &payertypes.QueryParamsRequest{})
	if err != nil {
		return payers{}, err
	}
	page, err := queries.Accounts(ctx, &payertypes.QueryAccountsRequest{Pagination: firstPage(maxPayers)})
	if err != nil {
		return payers{}, err
	}
	listed, err := w.registry.first(ctx)
	if err != nil {
		return payers{}, err
	}
	// The operator's own come first, with or without a deposit, wherever they need one.
	var addresses []common.Address
	services := map[common.Address]string{}
	for _, s := range w.network.services {
		address, err := payertypes.ParsePayer(s.Payer)
		if err == nil && params.Params.Charging && len(listed.nodes) > 0 && services[address] == "" {
			addresses, services[address] = append(addresses, address), s.Name
		}
	}
	slices.SortStableFunc(page.Accounts, func(a, b payertypes.Account) int { return cmp.Compare(b.Envelopes, a.Envelopes) })
	for _, account := range page.Accounts[:min(len(page.Accounts), shownPayers)] {
		if address, err := payertypes.ParsePayer(account.Payer); err == nil && services[address] == "" {
			addresses = append(addresses, address)
		}
	}
	p := payers{rows: make([]payerState, len(addresses)), truncated: len(page.Accounts) > shownPayers}
	return p, task.Overlap(len(addresses), payerReads, func(i int) error {
		s, err := payer.Read(ctx, w, addresses[i])
		if err == nil {
			err = s.AddSpending(ctx, w, w.RPC(), "")
		}
		if err != nil {
			return err
		}
		p.rows[i] = payerState{
			Chain: w.ChainID(), Payer: s.Payer, Service: services[addresses[i]], Charging: s.Charging, Available: payertypes.FormatUnits(s.Available, s.Denom),
			Settled: s.Unsettled == nil, Envelopes: s.Settled.Envelopes, DaysLeft: s.DaysLeft, low: s.Charging && health.LowDeposit(s.Available, params.Params.Rates.Message),
		}
		if s.Unsettled != nil {
			p.rows[i].Envelopes += s.Unsettled.Envelopes
		}
		return nil
	})
}
