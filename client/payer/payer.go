// Package payer shows a payer its balance and usage, from the chain and from the broadcast nodes.
package payer

import (
	"context"
	"fmt"
	"io"
	"text/tabwriter"
	"time"

	"cosmossdk.io/math"
	"github.com/cosmos/cosmos-sdk/codec"
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	"github.com/ethereum/go-ethereum/common"
	"google.golang.org/grpc"

	"github.com/missive-zone/missive/internal/broadcast"
	payertypes "github.com/missive-zone/missive/x/payer/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// nodeTimeout is how long the broadcast nodes get to answer.
const nodeTimeout = 10 * time.Second

// Statement is where a payer stands. Amounts are in fee units.
type Statement struct {
	Payer    string `json:"payer"`
	Denom    string `json:"denom"`
	Charging bool   `json:"charging"`
	// Balance is negative for a debt. It includes Withdrawing and what is unsettled.
	Balance        math.Int  `json:"balance"`
	Withdrawing    math.Int  `json:"withdrawing"`
	WithdrawableAt time.Time `json:"withdrawable_at,omitzero"`
	// Settled is all that the chain has debited.
	Settled Usage `json:"settled"`
	// Unsettled is what a node says the chain will debit next, or nil if none answered.
	Unsettled *Usage `json:"unsettled"`
	// Available is what is left for new messages.
	Available math.Int `json:"available"`
	// DaysLeft is how long that lasts at the current rate. It is nil if nothing is being spent, or that is unknown.
	DaysLeft *float64 `json:"days_left"`
	// Gas is nil unless AddSpending was given the payer's account.
	Gas *Gas `json:"gas"`
}

// Usage is a number of envelopes and their fees.
type Usage struct {
	Fee       math.Int `json:"fee"`
	Envelopes uint64   `json:"envelopes"`
}

// Read returns a payer's statement. The balance always comes from the chain;
// the unsettled part is the word of the first enabled node to answer.
func Read(ctx context.Context, chain grpc.ClientConnInterface, payer common.Address) (Statement, error) {
	queries, address := payertypes.NewQueryClient(chain), payertypes.FormatPayer(payer)
	params, err := queries.Params(ctx, &payertypes.QueryParamsRequest{})
	if err != nil {
		return Statement{}, err
	}
	nodes, err := registrytypes.NewQueryClient(chain).HealthyNodes(ctx, &registrytypes.QueryHealthyNodesRequest{})
	if err != nil {
		return Statement{}, err
	}
	seen := askNodes(ctx, nodes.Nodes, address)
	response, err := queries.Account(ctx, &payertypes.QueryAccountRequest{Payer: address})
	if err != nil {
		return Statement{}, err
	}

	account := response.Account
	s := Statement{
		Payer: address, Denom: params.Params.Denom, Charging: params.Params.Charging,
		Balance: account.Balance, Withdrawing: account.Withdrawing,
		Settled: Usage{account.Spent, account.Envelopes}, Available: account.Spendable(),
	}
	if account.WithdrawableAt != 0 {
		s.WithdrawableAt = time.Unix(account.WithdrawableAt, 0).UTC()
	}
	if seen != nil {
		// What was settled after the node answered must not count twice.
		total := Usage{seen.Account.Spent.Add(math.NewIntFromUint64(seen.Usage.Fee)), seen.Account.Envelopes + seen.Usage.Envelopes}
		s.Unsettled = &Usage{less(total.Fee, account.Spent), total.Envelopes - min(total.Envelopes, account.Envelopes)}
		s.Available = less(s.Available, s.Unsettled.Fee)
	}
	return s, nil
}

func less(a, b math.Int) math.Int { return math.MaxInt(a.Sub(b), math.ZeroInt()) }

func askNodes(ctx context.Context, nodes []registrytypes.Node, payer string) *payertypes.UnsettledResponse {
	ctx, cancel := context.WithTimeout(ctx, nodeTimeout)
	defer cancel()
	answers := make(chan *payertypes.UnsettledResponse, len(nodes))
	for _, node := range nodes {
		go func() {
			// A node that fails only leaves the answer to the others.
			answer, _ := ask(ctx, node.Url, payer)
			answers <- answer
		}()
	}
	for range nodes {
		if answer := <-answers; answer != nil && !answer.Account.Spent.IsNil() && answer.Account.Spent.BigInt().BitLen() < math.MaxBitLen {
			return answer
		}
	}
	return nil
}

func ask(ctx context.Context, nodeURL, payer string) (*payertypes.UnsettledResponse, error) {
	conn, err := broadcast.Dial(nodeURL, nil)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	// The default codec does not know the SDK's integer type.
	wire := codec.NewProtoCodec(codectypes.NewInterfaceRegistry()).GRPCCodec()
	return payertypes.NewBillingClient(conn).Unsettled(ctx, &payertypes.UnsettledRequest{Payer: payer},
		grpc.ForceCodec(wire), grpc.CallContentSubtype("proto"))
}

// Print writes the statement for a person, in coins.
func (s Statement) Print(out io.Writer) error {
	coins := func(units math.Int) string { return payertypes.FormatUnits(units, s.Denom) }
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "payer\t%s\n", s.Payer)
	if !s.Charging {
		fmt.Fprint(table, "charging\toff: messages are free\n")
	}
	fmt.Fprintf(table, "balance\t%s\n", coins(s.Balance))
	if s.Withdrawing.IsPositive() {
		fmt.Fprintf(table, "withdrawing\t%s, from %s\n", coins(s.Withdrawing), s.WithdrawableAt.Format(time.RFC3339))
	}
	if s.Unsettled == nil {
		fmt.Fprint(table, "unsettled\tunknown: no broadcast node answered\n")
	} else {
		fmt.Fprintf(table, "unsettled\t%s, envelopes: %d\n", coins(s.Unsettled.Fee), s.Unsettled.Envelopes)
	}
	fmt.Fprintf(table, "available\t%s\n", coins(s.Available))
	fmt.Fprintf(table, "paid so far\t%s, envelopes: %d\n", coins(s.Settled.Fee), s.Settled.Envelopes)
	s.printSpending(table, coins)
	return table.Flush()
}
