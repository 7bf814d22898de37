package e2e

import (
	"context"
	"fmt"
	"testing"

	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	slashingtypes "github.com/cosmos/cosmos-sdk/x/slashing/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/internal/results"
	"github.com/missive-zone/missive/testutil/livenet"
)

func TestFourValidatorsPaceTheirBlocksAndCountDowntime(t *testing.T) {
	n := livenet.Start(t, `chain = [{ id = "hub-1", denom = "umsv", validators = 4 }]`)
	hub, alice := n.Client("hub-1"), n.Signer("hub-1", "alice")
	send := func() {
		// With so much gas its result is read from the node's memory.
		sent, err := alice.SendTx(t.Context(), chain.Tx{Gas: 10_000_000, Msgs: []sdk.Msg{
			&banktypes.MsgSend{FromAddress: alice.Address(), ToAddress: n.Address("bob"), Amount: sdk.NewCoins(sdk.NewInt64Coin("umsv", 1))},
		}})
		require.NoError(t, err)
		indexed, err := hub.WaitTx(t.Context(), sent.Hash)
		require.NoError(t, err)
		require.Equal(t, indexed, sent)
		recalled, err := results.NewQueryClient(hub).Recent(t.Context(), &results.QueryRecentRequest{Hashes: [][]byte{sent.Hash}})
		require.NoError(t, err)
		require.Len(t, recalled.Results, 1)
	}
	mostMissed := func(ctx context.Context) (most int64, _ error) {
		res, err := slashingtypes.NewQueryClient(hub).SigningInfos(ctx, &slashingtypes.QuerySigningInfosRequest{})
		for _, info := range res.GetInfo() {
			most = max(most, info.MissedBlocksCounter)
		}
		return most, err
	}
	for range 4 {
		send()
	}
	before, err := mostMissed(t.Context())
	require.NoError(t, err)
	n.Terminate("hub-1/3")
	livenet.Eventually(t, func(ctx context.Context) error {
		missed, err := mostMissed(ctx)
		if err == nil && missed < before+5 {
			err = fmt.Errorf("only %d blocks count as missed", missed)
		}
		return err
	})
	send()
}
