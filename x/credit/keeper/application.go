package keeper

import (
	"errors"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"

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
	payments := make([]banktypes.Output, 0, len(deliveries))
	enabled := map[string]bool{}
	var minted tally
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
		switch covered, err := books.debit(ctx, delivery.From, &transfer); {
		case err != nil:
			return nil, err
		case !covered:
			refusals[i] = types.ErrInsufficientCredit
		case delivery.Next == "":
			payments = append(payments, banktypes.NewOutput(transfer.Recipient, sdk.Coins{transfer.Coin()}))
			minted.add(transfer.Coin())
		}
	}
	if err := books.save(ctx); err != nil || len(payments) == 0 {
		return refusals, err
	}
	total := minted.coins()
	if err := k.mint(ctx, total); err != nil {
		return nil, err
	}
	// The bank debits the module once, and still applies its restrictions to each payment.
	return refusals, k.deps.Bank.InputOutputCoins(ctx, banktypes.NewInput(k.escrow, total), payments)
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
	var burnt tally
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
		if outcome.Result.OK() && len(outcome.Packet.Path) == 0 {
			burnt.add(transfer.Coin())
		}
	}
	if err := books.save(ctx); err != nil || len(burnt.sums) == 0 {
		return err
	}
	return k.deps.Bank.BurnCoins(ctx, types.ModuleName, burnt.coins())
}

func (k *Keeper) settle(ctx sdk.Context, books *books, outcome *queuetypes.Outcome, transfer *types.Transfer) error {
	next, err := books.edit(ctx, outcome.ID.ChainID, transfer.Denom)
	if err != nil {
		return err
	}
	path := outcome.Packet.Path
	if len(path) == 0 {
		next.Escrow = next.Escrow.Sub(transfer.Amount)
	}
	if outcome.Result.OK() {
		next.TotalOut = next.TotalOut.Add(transfer.Amount)
		return nil
	}
	if outcome.Disputed {
		next.Disputed = next.Disputed.Add(transfer.Amount)
		events.Emit(ctx, types.EventDisputed, "packet", outcome.ID.String(), "amount", transfer.Coin().String())
	}
	if len(path) == 0 {
		return k.refund(ctx, transfer.Sender, transfer.Coin())
	}
	previous, err := books.edit(ctx, path[len(path)-1].ChainID, transfer.Denom)
	if err == nil {
		previous.TotalIn = previous.TotalIn.Sub(transfer.Amount)
	}
	return err
}

// refund returns escrowed tokens, or keeps them for their owner to claim.
func (k *Keeper) refund(ctx sdk.Context, owner sdk.AccAddress, coin sdk.Coin) error {
	if isolate.Run(ctx, refundGas, func(ctx sdk.Context) error { return k.pay(ctx, owner, coin) }) == nil {
		return nil
	}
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
