package dashboard

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/query"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"

	"github.com/missive-zone/missive/internal/health"
	"github.com/missive-zone/missive/internal/tracing"
	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/services/internal/task"
	oiptypes "github.com/missive-zone/missive/x/oip/types"
	tokentypes "github.com/missive-zone/missive/x/token/types"
)

// What is read of one chain, and how many of its rounds are listed.
const (
	maxTokens   = 100
	maxHolders  = 100
	roundPage   = 500
	shownRounds = 10
)

// apps is a chain's tokens, and the OIP rounds that it coordinates.
type apps struct {
	tokens    []token
	rounds    []round
	truncated bool
	endless   bool
}

// token is one chain's part of a token that x/token has made, or that an OIP asset is bound to.
type token struct {
	Chain  string `json:"chain"`
	Denom  string `json:"denom"`
	Supply string `json:"supply"`
	// Claimable has arrived, and waits for a claim.
	Claimable string `json:"claimable"`
	// Stops are the actions in force on all its holders, or on some.
	Stops  []string `json:"stops"`
	Status verdict  `json:"status"`
}

type round struct {
	Chain    string    `json:"chain"`
	ID       string    `json:"id"`
	Action   string    `json:"action"`
	Asset    string    `json:"asset"`
	Summary  string    `json:"summary"`
	Finished time.Time `json:"finished,omitzero"`
	Status   verdict   `json:"status"`

	open bool
	// overdue is set on an open round in which a chain has let a wait run out.
	overdue bool
}

func (w *watcher) readApps(ctx context.Context, _ apps) (a apps, err error) {
	var moreTokens bool
	err = task.Together(
		func() (err error) { a.tokens, moreTokens, err = w.readTokens(ctx); return err },
		func() (err error) { a.rounds, a.endless, err = w.readRounds(ctx); return err })
	a.truncated = moreTokens || a.endless
	return a, err
}

func (w *watcher) readTokens(ctx context.Context) (rows []token, more bool, err error) {
	var assets [][]oiptypes.AssetView // of each row
	row := func(denom string) int {
		i := slices.IndexFunc(rows, func(t token) bool { return t.Denom == denom })
		if i < 0 {
			i, rows, assets = len(rows), append(rows, token{Chain: w.ChainID(), Denom: denom, Claimable: "0", Stops: []string{}}), append(assets, nil)
		}
		return i
	}
	made, err := tokentypes.NewQueryClient(w).Tokens(ctx, &tokentypes.QueryTokensRequest{Pagination: firstPage(maxTokens)})
	if unlessOld(err) != nil {
		return nil, false, err
	}
	if err == nil {
		for _, t := range made.Tokens {
			i := row(t.Denom)
			rows[i].Claimable = tokentypes.OrZero(t.Claimable).String()
		}
		more = hasMore(made.Pagination)
	}
	listed, err := oiptypes.NewQueryClient(w).Assets(ctx, &oiptypes.QueryAssetsRequest{Pagination: firstPage(maxTokens)})
	if err != nil {
		return nil, false, err
	}
	for _, asset := range listed.Assets {
		if asset.Binding != nil {
			i := row(asset.Binding.Denom)
			assets[i] = append(assets[i], asset)
		}
	}
	err = task.Overlap(len(rows), maxReads, func(i int) error { return w.readToken(ctx, &rows[i], assets[i]) })
	return rows, more || hasMore(listed.Pagination), err
}

func (w *watcher) readToken(ctx context.Context, t *token, assets []oiptypes.AssetView) error {
	if err := sdk.ValidateDenom(t.Denom); err != nil {
		return err
	}
	supply, err := banktypes.NewQueryClient(w).SupplyOf(ctx, &banktypes.QuerySupplyOfRequest{Denom: t.Denom})
	if err != nil {
		return err
	}
	t.Supply = tokentypes.OrZero(supply.Amount.Amount).String()
	for _, asset := range assets {
		if stop := stopOf(&asset.Regulation); stop != "" && len(asset.Binding.Holders) > 0 {
			t.Stops = append(t.Stops, stop+" for "+count(len(asset.Binding.Holders), "holder"))
		} else if stop != "" {
			t.Stops = append(t.Stops, stop+" for all holders")
		}
		page, err := oiptypes.NewQueryClient(w).Holders(ctx, &oiptypes.QueryHoldersRequest{AssetId: asset.Document.AssetID, Pagination: firstPage(maxHolders)})
		if unlessOld(err) != nil {
			return err
		}
		if err == nil {
			t.Stops = append(t.Stops, holderStops(page)...)
		}
	}
	switch t.Status = (verdict{health.Good, "unregulated"}); {
	case len(t.Stops) > 0:
		t.Status = verdict{health.Noted, strings.Join(t.Stops, "; ")}
	case len(assets) > 0:
		t.Status.Text = "not frozen"
	}
	return nil
}

func holderStops(page *oiptypes.QueryHoldersResponse) (stops []string) {
	var states []string
	for i := range page.Holders {
		if stop := stopOf(&page.Holders[i]); stop != "" {
			states = append(states, stop)
		}
	}
	slices.Sort(states)
	for len(states) > 0 {
		n, _ := slices.BinarySearch(states, states[0]+"\x00")
		stops, states = append(stops, states[0]+" for "+count(n, "holder")), states[n:]
	}
	if hasMore(page.Pagination) {
		stops = append(stops, fmt.Sprintf("unknown beyond %d named holders", maxHolders))
	}
	return stops
}

// stopOf names what an action has made of an asset, or is empty if that is nothing.
func stopOf(r *oiptypes.Regulation) string {
	if r.Primary == "" || r.Primary == oip.Available {
		return ""
	}
	return strings.ToLower(strings.ReplaceAll(cmp.Or(string(r.Secondary), string(r.Primary)), "_", " "))
}

func (w *watcher) readRounds(ctx context.Context) (rows []round, endless bool, err error) {
	endless, err = everyPage(roundPage, func(request *query.PageRequest) (*query.PageResponse, error) {
		page, err := oiptypes.NewQueryClient(w).Rounds(ctx, &oiptypes.QueryRoundsRequest{Pagination: request})
		if err != nil {
			return nil, err
		}
		for i := range page.Rounds {
			rows = append(rows, describeRound(w.ChainID(), &page.Rounds[i]))
		}
		slices.SortFunc(rows, func(a, b round) int {
			return cmp.Or(trueFirst(a.overdue, b.overdue), trueFirst(a.open, b.open), b.Finished.Compare(a.Finished), cmp.Compare(a.ID, b.ID))
		})
		rows = rows[:min(len(rows), shownRounds)]
		return page.Pagination, nil
	})
	return rows, endless, err
}

func describeRound(chainID string, r *oiptypes.Round) round {
	told := tracing.RoundJourney(chainID, r)
	row := round{
		Chain: chainID, ID: r.MessageID, Action: cmp.Or(strings.ToLower(string(r.Action)), "sync or lock"), Asset: r.AssetID,
		Summary: told.Summary, Status: verdict{health.Noted, told.Status}, open: !told.Final,
	}
	if r.State == oiptypes.RoundCompleted {
		row.Status.Tone = health.Good
	}
	if r.FinishedAt != nil {
		row.Finished = *r.FinishedAt
	}
	row.overdue = row.open && slices.ContainsFunc(r.Legs, func(leg oiptypes.Leg) bool {
		return !leg.Done && !leg.Abandoned && (leg.Attempts > 1 || r.Coherence == oiptypes.RollbackIncomplete)
	})
	return row
}
