package keeper

import (
	"context"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/denoms"
	"github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// send escrows the outputs and queues one packet for each. It returns the first packet's id.
func (k *Keeper) send(ctx context.Context, from string, out queuetypes.Outgoing, outputs ...types.Output) (queuetypes.PacketID, error) {
	if err := k.gate.CheckRunning(ctx); err != nil {
		return queuetypes.PacketID{}, err
	}
	sender, err := k.payableAddress("sender", from)
	if err != nil {
		return queuetypes.PacketID{}, err
	}
	data, total, err := encodeTransfers(sender, outputs)
	if err != nil {
		return queuetypes.PacketID{}, err
	}
	out.Type, out.Payer = types.PacketType, from
	id, err := k.deps.Queue.Send(ctx, out, data...)
	if err != nil {
		return queuetypes.PacketID{}, err
	}
	return id, k.hold(ctx, sender, id.ChainID, total)
}

// payableAddress parses an address to which the module may have to pay tokens.
func (k *Keeper) payableAddress(field, address string) (sdk.AccAddress, error) {
	parsed, err := types.ParseAddress(field, address)
	if err == nil && k.deps.Bank.BlockedAddr(parsed) {
		err = types.ErrBlockedAddress.Wrapf("%s %s", field, address)
	}
	return parsed, err
}

func encodeTransfers(sender sdk.AccAddress, outputs []types.Output) (data [][]byte, total sdk.Coins, err error) {
	if len(outputs) == 0 || len(outputs) > queuetypes.MaxBatch {
		return nil, nil, types.ErrInvalidRequest.Wrapf("%d transfers at once, want 1 to %d", len(outputs), queuetypes.MaxBatch)
	}
	data = make([][]byte, len(outputs))
	var sum tally
	for i, output := range outputs {
		transfer := types.Transfer{Sender: sender, Denom: output.Amount.Denom, Amount: output.Amount.Amount}
		if transfer.Recipient, err = types.ParseAddress("recipient", output.Recipient); err != nil {
			return nil, nil, err
		}
		if err := types.ValidateAmount(output.Amount); err != nil {
			return nil, nil, err
		}
		if data[i], err = transfer.Marshal(); err != nil {
			return nil, nil, err
		}
		sum.add(output.Amount)
	}
	return data, sum.coins(), nil
}

// hold moves coins into the escrow for chainID.
func (k *Keeper) hold(ctx context.Context, sender sdk.AccAddress, chainID string, coins sdk.Coins) error {
	books := k.openBooks()
	for _, coin := range coins {
		if !k.deps.Bank.IsSendEnabledDenom(ctx, coin.Denom) {
			return types.ErrSendDisabled.Wrap(coin.Denom)
		}
		t, err := books.token(ctx, coin.Denom)
		if err != nil {
			return err
		}
		if err := t.checkRunning(); err != nil {
			return err
		}
		// Burning it here would hide it from the module that counts its supply.
		if t.isNew && denoms.ClassOf(coin.Denom) == denoms.Token {
			return types.ErrReservedName.Wrap(coin.Denom)
		}
		account, err := books.edit(ctx, chainID, coin.Denom)
		if err != nil {
			return err
		}
		account.Escrow = account.Escrow.Add(coin.Amount)
		t.owe(coin.Amount)
	}
	if err := k.deps.Bank.SendCoins(ctx, sender, k.escrow, coins); err != nil {
		return err
	}
	return books.save(ctx)
}

// tally adds up coins without sorting them after each one, as sdk.Coins would.
type tally struct {
	sums  sdk.Coins
	index map[string]int
}

func (t *tally) add(coin sdk.Coin) {
	if i, known := t.index[coin.Denom]; known {
		t.sums[i] = t.sums[i].Add(coin)
		return
	}
	if t.index == nil {
		t.index = map[string]int{}
	}
	t.index[coin.Denom], t.sums = len(t.sums), append(t.sums, coin)
}

// coins ends the tally.
func (t *tally) coins() sdk.Coins { return t.sums.Sort() }
