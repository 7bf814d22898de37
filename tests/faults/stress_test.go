//go:build linux

package faults

import (
	"context"
	"slices"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/testutil/livenet"
	"github.com/missive-zone/missive/testutil/payloads"
)

// scatter gives a coin to each of many new accounts.
func scatter(from string, accounts int) *banktypes.MsgMultiSend {
	coins := func(amount int) sdk.Coins { return sdk.NewCoins(sdk.NewInt64Coin("umsv", int64(amount))) }
	msg := &banktypes.MsgMultiSend{Inputs: []banktypes.Input{{Address: from, Coins: coins(accounts)}}}
	for range accounts {
		msg.Outputs = append(msg.Outputs, banktypes.Output{Address: sdk.MustBech32ifyAddressBytes(chain.AddressPrefix, payloads.Random(20)), Coins: coins(1)})
	}
	return msg
}

// killInLargeCommit kills a validator of the hub while it writes a block of
// thousands of new keys. CometBFT saves a block's results just before that.
func (c *chaos) killInLargeCommit(index int) fault {
	const accounts = 1500
	name, delay := c.validators[index], time.Duration(c.random.Int64N(int64(20*time.Millisecond)))
	return func() func() {
		victim, err := chain.New(chain.Config{ChainID: "hub-1", RPC: c.n.Chains["hub-1"].Validators[index].RPC})
		require.NoError(c.t, err)
		defer victim.Close()
		signer := c.n.Signer("hub-1", networks.Admin)
		var height int64
		livenet.Eventually(c.t, func(ctx context.Context) (err error) {
			if height, err = victim.Height(ctx); err == nil {
				_, err = signer.Broadcast(ctx, chain.Tx{Msgs: []sdk.Msg{scatter(signer.Address(), accounts)}})
			}
			return err
		})
		for deadline, large := time.Now().Add(livenet.Patience), false; !large; {
			require.True(c.t, time.Now().Before(deadline), "%s never had the large block", name)
			next := height + 1
			block, err := victim.RPC().Block(c.t.Context(), &next)
			if err != nil {
				time.Sleep(5 * time.Millisecond)
				continue
			}
			height, large = next, slices.ContainsFunc(block.Block.Txs.ToSliceOfBytes(), func(tx []byte) bool { return len(tx) > 50*accounts })
		}
		// A refusal is quick. The results take longer to send than the commit lasts, so they are not awaited.
		for refused := true; refused; {
			ctx, cancel := context.WithTimeout(c.t.Context(), 25*time.Millisecond)
			_, err := victim.RPC().BlockResults(ctx, &height)
			refused = err != nil && ctx.Err() == nil
			cancel()
		}
		time.Sleep(delay)
		return c.kill(name)()
	}
}

// floodMempool has one account fill many blocks ahead, with transactions that each
// ask for nearly a whole block's gas. Another's, which comes later, must pass them.
func (c *chaos) floodMempool() {
	c.t.Log("flood the mempool")
	flooder, user := c.n.Signer("hub-1", "alice"), c.n.Signer("hub-1", networks.Admin)
	ctx, cancel := context.WithTimeout(c.t.Context(), livenet.Patience)
	defer cancel()
	var last *chain.Pending
	for range 100 {
		var err error
		last, err = flooder.Broadcast(ctx, chain.Tx{Msgs: []sdk.Msg{scatter(flooder.Address(), 1)}, Gas: 999_000_000})
		require.NoError(c.t, err)
	}
	_, err := user.Send(ctx, scatter(user.Address(), 1))
	require.NoError(c.t, err)
	// The rest stays through the other faults: each needs a block that nobody else wants.
	select {
	case <-last.Done():
		c.t.Fatal("the other account has waited for the whole flood")
	default:
	}
}
