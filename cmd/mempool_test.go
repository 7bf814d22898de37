package cmd

import (
	"context"
	"fmt"
	"testing"

	"cosmossdk.io/log"
	cmttypes "github.com/cometbft/cometbft/types"
	dbm "github.com/cosmos/cosmos-db"
	clienttx "github.com/cosmos/cosmos-sdk/client/tx"
	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	"github.com/cosmos/cosmos-sdk/types/tx/signing"
	authsigning "github.com/cosmos/cosmos-sdk/x/auth/signing"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
)

// sender is a funded account that signs sends to itself.
type sender struct {
	*home
	blank            *app.App
	key              *secp256k1.PrivKey
	number, sequence uint64
}

func (h *home) newSenders(count int) (senders []*sender) {
	blank, err := app.New(log.NewNopLogger(), dbm.NewMemDB(), app.Options{})
	require.NoError(h.t, err)
	for i := range count {
		s := &sender{home: h, blank: blank, key: secp256k1.GenPrivKey(), number: uint64(i + 1)} // after alice
		h.run("genesis", "add-genesis-account", sdk.AccAddress(s.key.PubKey().Address()).String(), "1000000000000umsv,1000000000000ujunk")
		senders = append(senders, s)
	}
	return senders
}

// offer gives the mempool a send, and returns its hash or why it was refused.
func (s *sender) offer(gas uint64, fee string) ([]byte, error) {
	config, address := s.blank.TxConfig, sdk.AccAddress(s.key.PubKey().Address())
	fees, err := sdk.ParseCoinsNormalized(fee)
	require.NoError(s.t, err)
	builder := config.NewTxBuilder()
	builder.SetGasLimit(gas)
	builder.SetFeeAmount(fees)
	require.NoError(s.t, builder.SetMsgs(banktypes.NewMsgSend(address, address, sdk.NewCoins(sdk.NewInt64Coin("umsv", 1)))))
	const mode = signing.SignMode_SIGN_MODE_DIRECT
	require.NoError(s.t, builder.SetSignatures(signing.SignatureV2{PubKey: s.key.PubKey(), Data: &signing.SingleSignatureData{SignMode: mode}, Sequence: s.sequence}))
	signature, err := clienttx.SignWithPrivKey(s.t.Context(), mode, authsigning.SignerData{ChainID: chainID, AccountNumber: s.number}, builder, s.key, config, s.sequence)
	require.NoError(s.t, err)
	require.NoError(s.t, builder.SetSignatures(signature))
	raw, err := config.TxEncoder()(builder.GetTx())
	require.NoError(s.t, err)
	answer, err := s.client().BroadcastTxSync(s.t.Context(), raw)
	require.NoError(s.t, err)
	if answer.Code != 0 {
		return nil, fmt.Errorf("code %d: %s", answer.Code, answer.Log)
	}
	s.sequence++
	return cmttypes.Tx(raw).Hash(), nil
}

// heightOf waits for a transaction to succeed in a block.
func (n *node) heightOf(hash []byte) (height int64) {
	n.await(func(ctx context.Context) error {
		found, err := n.client().Tx(ctx, hash, false)
		if err == nil {
			require.Zero(n.t, found.TxResult.Code, found.TxResult.Log)
			height = found.Height
		}
		return err
	})
	return height
}

func TestOneAccountCannotCrowdOutTheRest(t *testing.T) {
	h := newValidator(t)
	senders := h.newSenders(3)
	hog, modest, generous := senders[0], senders[1], senders[2]
	h.replace("config.toml", "(?m)^size = .*", "size = 48")
	h.set("config.toml", "timeout_commit", `"400ms"`)
	n := h.start()
	n.reach(1)

	var last []byte
	for offered := 0; ; offered++ {
		require.Less(t, offered, 40, "one account takes the whole mempool")
		hash, err := hog.offer(999_000_000, "1000000000ujunk")
		if err != nil {
			require.ErrorContains(t, err, fmt.Sprintf("code %d: ", sdkerrors.ErrMempoolIsFull.ABCICode()))
			require.ErrorContains(t, err, "one account may have 12 ")
			break
		}
		last = hash
	}
	small, err := modest.offer(2_000_000, "")
	require.NoError(t, err)
	dear, err := generous.offer(999_000_000, "1000umsv")
	require.NoError(t, err)
	require.Less(t, max(n.heightOf(small), n.heightOf(dear)), n.heightOf(last))

	again, err := hog.offer(200_000, "")
	require.NoError(t, err, "a refusal uses up no sequence")
	n.heightOf(again)
}

func TestANodeServesBeforeItsFirstBlock(t *testing.T) {
	h := newValidator(t)
	bob := h.newSenders(1)[0]
	h.replace("genesis.json", `"minimum": ""`, `"minimum": "0.001umsv"`)
	n := h.start()
	n.reach(2)
	proposal := h.run("tx", "gasprice", "set-minimum", "0.5umsv", "--title", "t", "--summary", "s", "--deposit", "1umsv", "--from", "alice", "--generate-only")
	require.Contains(t, proposal, `"signer":"`+app.Governance().String()+`","prices":"0.5umsv"`)
	n.stop()

	h.set("config.toml", "timeout_commit", `"1h"`) // which the first block waits for
	n = h.start()
	require.Contains(t, n.get("/missive/gasprice/v1/minimum"), "0.001umsv")
	_, err := bob.offer(200_000, "199umsv")
	require.ErrorContains(t, err, "below this chain's minimum gas price")
	_, err = bob.offer(200_000, "200umsv")
	require.NoError(t, err)
	h.run("tx", "bank", "send", "alice", h.run("keys", "show", "alice", "-a"), "1umsv", "--gas-prices", "0.001umsv", "-y", "-b", "async")
	n.await(func(ctx context.Context) error {
		pending, err := h.client().NumUnconfirmedTxs(ctx)
		if err == nil && pending.Total != 2 {
			return fmt.Errorf("%d transactions wait", pending.Total)
		}
		return err
	})
}

func TestAFullMempoolTakesAHigherPrice(t *testing.T) {
	h := newValidator(t)
	senders := h.newSenders(6)
	h.replace("config.toml", "(?m)^size = .*", "size = 10")
	n := h.start()
	n.reach(2)
	n.stop()
	h.set("config.toml", "timeout_commit", `"1h"`) // which the first block waits for
	h.start().reach(1)

	for i := range 9 {
		_, err := senders[i/2].offer(200_000, "")
		require.NoError(t, err)
	}
	_, err := senders[4].offer(200_000, "")
	require.ErrorContains(t, err, "only a higher gas price")
	_, err = senders[5].offer(200_000, "200umsv")
	require.NoError(t, err)
}
