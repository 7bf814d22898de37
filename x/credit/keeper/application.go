package keeper

import (
	"errors"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/credit/types"
	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/internal/isolate"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

var (
	_ queuetypes.VouchingApplication = (*Keeper)(nil)
	_ queuetypes.BatchApplication    = (*Keeper)(nil)
)

// OnPacket mints one transfer within the credit of the chain that it came from.
func (k *Keeper) OnPacket(ctx sdk.Context, delivery queuetypes.Delivery) error {
	refusals, err := k.OnPackets(ctx, []queuetypes.Delivery{delivery})
	if err != nil {
		return err
	}
	return refusals[0]
}

// OnForward takes one transfer out of the credit of the chain that it came from. It mints nothing.
func (k *Keeper) OnForward(ctx sdk.Context, delivery queuetypes.Delivery) error {
	return k.OnPacket(ctx, delivery)
}

// OnPackets takes a batch of transfers with one write for each account and one mint.
func (k *Keeper) OnPackets(ctx sdk.Context, deliveries []queuetypes.Delivery) ([]error, error) {
	if err := k.gate.CheckRunning(ctx); err != nil {
		return nil, err
	}
	books, refusals := k.openBooks(), make([]error, len(deliveries))
	enabled := map[string]bool{}
	for i := range deliveries {
		delivery := &deliveries[i]
		transfer, err := types.DecodeTransfer(delivery.Packet.Data)
		if err == nil && delivery.Next == "" {
			err = k.checkPayable(ctx, &transfer, enabled)
		}
		if err != nil {
			refusals[i] = err
			continue
		}
		// Credit is the neighbour's, whatever source the packet names.
		if refusals[i], err = books.accept(ctx, delivery.From, &transfer, delivery.Next == ""); err != nil {
			return nil, err
		}
		if packet := &delivery.Packet; refusals[i] == nil && delivery.Next == "" {
			emitStep(ctx, types.EventReceived, types.IDOf(packet, delivery.From, packet.Destination), packet.Source, packet.Destination, &transfer)
		}
	}
	return refusals, books.save(ctx)
}

// checkPayable remembers in enabled the tokens that it has found to be sendable.
func (k *Keeper) checkPayable(ctx sdk.Context, transfer *types.Transfer, enabled map[string]bool) error {
	if k.deps.Bank.BlockedAddr(transfer.Recipient) {
		return types.ErrBlockedAddress
	}
	if !enabled[transfer.Denom] && !k.deps.Bank.IsSendEnabledDenom(ctx, transfer.Denom) {
		return types.ErrSendDisabled
	}
	enabled[transfer.Denom] = true
	return nil
}

// OnResult burns or refunds one transfer's escrow.
func (k *Keeper) OnResult(ctx sdk.Context, outcome queuetypes.Outcome) error {
	return k.OnResults(ctx, []queuetypes.Outcome{outcome})
}

// OnForwardResult credits the next chain with one transfer, or gives the credit back to the previous one.
func (k *Keeper) OnForwardResult(ctx sdk.Context, outcome queuetypes.Outcome) error {
	return k.OnResult(ctx, outcome)
}

// OnResults settles a batch of transfers with one write for each account and one burn.
func (k *Keeper) OnResults(ctx sdk.Context, outcomes []queuetypes.Outcome) error {
	books := k.openBooks()
	for i := range outcomes {
		outcome := &outcomes[i]
		// This chain wrote or checked the data, and a refund must not hang on today's rules for it.
		var transfer types.Transfer
		if err := transfer.Unmarshal(outcome.Packet.Data); err != nil {
			return err
		}
		if err := k.settle(ctx, books, outcome, &transfer); err != nil {
			return err
		}
	}
	return books.save(ctx)
}

func (k *Keeper) settle(ctx sdk.Context, books *books, outcome *queuetypes.Outcome, transfer *types.Transfer) error {
	next, err := books.edit(ctx, outcome.ID.ChainID, transfer.Denom)
	if err != nil {
		return err
	}
	path := outcome.Packet.Path
	if outcome.Result.OK() {
		next.TotalOut = next.TotalOut.Add(transfer.Amount)
	} else if outcome.Disputed {
		next.Disputed = next.Disputed.Add(transfer.Amount)
		events.Emit(ctx, types.EventDisputed, "packet", outcome.ID.String(), "amount", transfer.Coin().String())
	}
	if len(path) == 0 {
		next.Escrow = next.Escrow.Sub(transfer.Amount)
		return k.release(ctx, books, outcome, transfer)
	}
	if outcome.Result.OK() {
		return nil
	}
	previous, err := books.edit(ctx, path[len(path)-1].ChainID, transfer.Denom)
	if err != nil {
		return err
	}
	previous.TotalIn = previous.TotalIn.Sub(transfer.Amount)
	if !outcome.Disputed {
		return nil
	}
	return k.emitFailure(ctx, outcome, transfer, false)
}

// release burns a transfer's escrow if it was delivered, and otherwise refunds it.
func (k *Keeper) release(ctx sdk.Context, books *books, outcome *queuetypes.Outcome, transfer *types.Transfer) error {
	t, err := books.token(ctx, transfer.Denom)
	if err != nil {
		return err
	}
	if packet := &outcome.Packet; outcome.Result.OK() {
		t.burn(transfer.Amount)
		t.owe(transfer.Amount.Neg())
		emitStep(ctx, types.EventDelivered, types.TransferID(packet.Source, outcome.ID), packet.Source, packet.Destination, transfer)
		return nil
	}
	if isolate.Run(ctx, refundGas, func(ctx sdk.Context) error { return k.pay(ctx, transfer.Sender, transfer.Coin()) }) != nil {
		t.changed = true
		return errors.Join(k.addClaim(ctx, transfer.Sender, transfer.Coin()), k.emitFailure(ctx, outcome, transfer, true))
	}
	t.owe(transfer.Amount.Neg())
	return k.emitFailure(ctx, outcome, transfer, false)
}

// addClaim keeps a refund that the bank refused for its owner to collect.
func (k *Keeper) addClaim(ctx sdk.Context, owner sdk.AccAddress, coin sdk.Coin) error {
	key := collections.Join(owner, coin.Denom)
	owed, err := k.claims.Get(ctx, key)
	switch {
	case err == nil:
		owed = owed.Add(coin.Amount)
	case errors.Is(err, collections.ErrNotFound):
		owed = coin.Amount
	default:
		return err
	}
	events.Emit(ctx, types.EventClaimable, "address", owner.String(), "amount", coin.String())
	return k.claims.Set(ctx, key, owed)
}

// refundGas is ample for one bank send, and leaves enough of the lowest
// per-packet limit to record a claim if a send restriction uses it all.
const refundGas = 400_000

// pay sends tokens that the module owes.
func (k *Keeper) pay(ctx sdk.Context, owner sdk.AccAddress, coin sdk.Coin) error {
	if k.deps.Bank.BlockedAddr(owner) {
		return types.ErrBlockedAddress.Wrap(owner.String())
	}
	return k.deps.Bank.SendCoins(types.WithSettlement(ctx), k.escrow, owner, sdk.Coins{coin})
}
