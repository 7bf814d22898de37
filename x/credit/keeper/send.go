package keeper

import (
	"cmp"
	"context"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/denoms"
	"github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// send escrows the outputs and queues one packet for each. It returns the first one's place, and its transfer's id.
func (k *Keeper) send(goCtx context.Context, from string, out queuetypes.Outgoing, outputs ...types.Output) (first queuetypes.PacketID, id string, _ error) {
	ctx := sdk.UnwrapSDKContext(goCtx)
	if err := k.gate.CheckRunning(ctx); err != nil {
		return first, "", err
	}
	sender, err := k.payableAddress("sender", from)
	if err != nil {
		return first, "", err
	}
	transfers, err := parseTransfers(sender, outputs)
	if err != nil {
		return first, "", err
	}
	data := make([][]byte, len(transfers))
	var total tally
	for i := range transfers {
		if data[i], err = transfers[i].Marshal(); err != nil {
			return first, "", err
		}
		total.add(transfers[i].Coin())
	}
	out.Type, out.Payer = types.PacketType, from
	if first, err = k.deps.Queue.Send(ctx, out, data...); err != nil {
		return first, "", err
	}
	here, err := k.name(ctx)
	if err != nil {
		return first, "", err
	}
	if err := k.hold(ctx, sender, first.ChainID, total.coins()); err != nil {
		return first, "", err
	}
	for i, at := 0, first; i < len(transfers); i, at.Sequence = i+1, at.Sequence+1 {
		emitStep(ctx, types.EventSent, types.TransferID(here, at), here, out.Destination, &transfers[i])
	}
	return first, types.TransferID(here, first), nil
}

// payableAddress parses an address to which the module may have to pay tokens.
func (k *Keeper) payableAddress(field, address string) (sdk.AccAddress, error) {
	parsed, err := types.ParseAddress(field, address)
	if err == nil && k.deps.Bank.BlockedAddr(parsed) {
		err = types.ErrBlockedAddress.Wrapf("%s %s", field, address)
	}
	return parsed, err
}

func parseTransfers(sender sdk.AccAddress, outputs []types.Output) ([]types.Transfer, error) {
	if len(outputs) == 0 || len(outputs) > queuetypes.MaxBatch {
		return nil, types.ErrInvalidRequest.Wrapf("%d transfers at once, want 1 to %d", len(outputs), queuetypes.MaxBatch)
	}
	transfers := make([]types.Transfer, len(outputs))
	for i, output := range outputs {
		recipient, err := types.ParseAddress("recipient", output.Recipient)
		if err := cmp.Or(err, types.ValidateAmount(output.Amount), types.ValidateMemo(output.Memo)); err != nil {
			return nil, err
		}
		transfers[i] = types.Transfer{Sender: sender, Recipient: recipient, Denom: output.Amount.Denom, Amount: output.Amount.Amount, Memo: output.Memo}
	}
	return transfers, nil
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
