//go:build linux

package faults

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/ethereum/go-ethereum/common"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/messaging"
	"github.com/missive-zone/missive/client/payer"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/testutil/livenet"
	payertypes "github.com/missive-zone/missive/x/payer/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

func contains(text, want string) error {
	if !strings.Contains(text, want) {
		return fmt.Errorf("the output has no %q", want)
	}
	return nil
}

func (l *load) connections(ctx context.Context, chainID string) ([]queuetypes.Connection, error) {
	res, err := queuetypes.NewQueryClient(l.clients[chainID]).Connections(ctx, &queuetypes.QueryConnectionsRequest{})
	if err != nil {
		return nil, err
	}
	return res.Connections, nil
}

// awaitSettlement waits until every queue has settled a packet that is sent from now on.
func (l *load) awaitSettlement() {
	goals := map[[2]string]uint64{}
	livenet.Eventually(l.t, func(ctx context.Context) (behind error) {
		for id := range l.clients {
			connections, err := l.connections(ctx, id)
			if err != nil {
				return err
			}
			for _, c := range connections {
				queue := [2]string{id, c.ChainID}
				if _, known := goals[queue]; !known {
					goals[queue] = c.OutNext + 1
				}
				if c.OutHead < goals[queue] {
					behind = fmt.Errorf("%s has settled its packets for %s below %d, not %d", id, c.ChainID, c.OutHead, goals[queue])
				}
			}
		}
		return behind
	})
}

func (l *load) requireInFlight(chainID string) {
	connections, err := l.connections(l.t.Context(), chainID)
	require.NoError(l.t, err)
	var packets uint64
	for _, c := range connections {
		packets += c.OutNext - c.OutHead
	}
	require.NotZero(l.t, packets, "%s has no packet in flight", chainID)
}

// checkBilling requires the payers to have been charged what is stamped on the envelopes.
func (l *load) checkBilling(ctx context.Context) error { return l.checkCharged(ctx, false) }

// checkCharged may count what the nodes have yet to settle, as they must where gas has a price.
func (l *load) checkCharged(ctx context.Context, orOwed bool) error {
	reader, err := messaging.New(ctx, messaging.Config{Chain: l.clients["hub-1"], Node: 300})
	if err != nil {
		return err
	}
	defer reader.Close()
	all, err := reader.QueryAll(ctx, messaging.Filter{Originators: []uint32{envelope.CommitOriginator, 100, 200, 300}})
	if err != nil {
		return err
	}
	accounts, err := payertypes.NewQueryClient(l.clients["hub-1"]).Accounts(ctx, &payertypes.QueryAccountsRequest{})
	if err != nil {
		return err
	}
	// A commit that the gateway orders itself costs gas, and no fee.
	all = slices.DeleteFunc(all, func(e *envelope.Originator) bool { return e.NodeID == envelope.CommitOriginator && e.BaseFee == 0 })
	var stamped, debited, envelopes uint64
	for _, e := range all {
		stamped += e.BaseFee + e.CongestionFee
	}
	for _, account := range accounts.Accounts {
		debited, envelopes = debited+account.Spent.Uint64(), envelopes+account.Envelopes
		if !orOwed {
			continue
		}
		statement, err := payer.Read(ctx, l.clients["hub-1"], common.HexToAddress(account.Payer))
		if err != nil || statement.Unsettled == nil {
			return errors.Join(err, errors.New("no node says what is unsettled"))
		}
		debited, envelopes = debited+statement.Unsettled.Fee.Uint64(), envelopes+statement.Unsettled.Envelopes
	}
	if debited != stamped || envelopes != uint64(len(all)) {
		return fmt.Errorf("billing: %d is stamped on %d envelopes, and %d is debited for %d", stamped, len(all), debited, envelopes)
	}
	return nil
}
