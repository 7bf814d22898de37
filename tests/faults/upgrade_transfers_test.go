//go:build linux

package faults

import (
	"context"
	"fmt"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/transfers"
	"github.com/missive-zone/missive/testutil/livenet"
	credittypes "github.com/missive-zone/missive/x/credit/types"
)

// checkMemos has an upgraded east-1 exchange transfers with a released chain.
func (m *mixed) checkMemos(released string) {
	index, admin := transfers.NewQueryClient(m.Client("east-1")), m.Address("admin")
	send := func(from, to, memo string) string {
		result, err := m.Signer(from, "admin").Send(m.t.Context(), &credittypes.MsgSend{
			Sender: admin, Destination: to, Recipient: admin, Amount: sdk.NewInt64Coin(m.Chains[from].Denom, 3), Memo: memo,
		})
		require.NoError(m.t, err)
		var response credittypes.MsgSendResponse
		require.NoError(m.t, result.Response(0, &response))
		return fmt.Sprint(from, "/", response.ChainID, "/", response.Sequence)
	}
	await := func(id string, want transfers.State) (record *transfers.Record) {
		livenet.Eventually(m.t, func(ctx context.Context) error {
			found, err := index.Transfer(ctx, &transfers.QueryTransferRequest{Id: id})
			if err != nil {
				return err
			}
			if record = found.Transfer; found.State != want {
				return fmt.Errorf("%s is %s", id, found.State)
			}
			return nil
		})
		return record
	}
	plain, noted, back := send("east-1", released, ""), send("east-1", released, "invoice 7"), send(released, "east-1", "")
	await(plain, transfers.StateDelivered)
	await(back, transfers.StateReceived)
	require.Contains(m.t, await(noted, transfers.StateRefunded).Reason, released+" runs version 1, which takes no memo")

	_, err := index.Transfers(m.t.Context(), &transfers.QueryTransfersRequest{Address: admin})
	require.ErrorContains(m.t, err, "are unknown to this node", "the release kept no records")
}
