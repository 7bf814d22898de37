package keeper

import (
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/credit/types"
	"github.com/missive-zone/missive/x/internal/authority"
	"github.com/missive-zone/missive/x/internal/events"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// resolveCredit disposes of tokens that went to a chain which can no longer send them back.
func (k *Keeper) resolveCredit(ctx sdk.Context, msg *types.MsgResolveCredit) error {
	books := k.openBooks()
	account, err := k.accountToResolve(ctx, books, msg.ChainID, msg.Amount)
	if err != nil {
		return err
	}
	conn, err := k.deps.Queue.Connection(ctx, msg.ChainID)
	switch {
	case err != nil:
		return err
	case conn.State != queuetypes.StateClosed && conn.State != queuetypes.StateShutDown:
		return types.ErrStillConnected.Wrap(msg.ChainID)
	case msg.NewChainID != "" && msg.Recipient != "":
		return types.ErrInvalidRequest.Wrap("give a new chain or a recipient, not both")
	case account.Held().LT(msg.Amount.Amount):
		return types.ErrExceedsBalance.Wrapf("%s holds %s%s", msg.ChainID, account.Held(), account.Denom)
	}
	account.Resolved = account.Resolved.Add(msg.Amount.Amount)

	decision := "write off"
	switch {
	case msg.NewChainID != "":
		decision, err = "move to "+msg.NewChainID, k.moveCredit(ctx, books, msg.NewChainID, msg.Amount)
	case msg.Recipient != "":
		decision, err = "mint for "+msg.Recipient, k.mintAgain(ctx, books, msg.Recipient, msg.Amount)
	}
	// The tokens may live on where they went, so these decisions can double them.
	if err == nil && (msg.NewChainID != "" || msg.Recipient != "") {
		err = k.checkMayInflate(ctx, msg.Authority, msg.Amount.Denom)
	}
	if err != nil {
		return err
	}
	emitResolved(ctx, msg.ChainID, msg.Amount, decision)
	return books.save(types.WithSettlement(ctx))
}

// checkMayInflate keeps a role from a native token's supply, which may be the chain's stake.
func (k *Keeper) checkMayInflate(ctx sdk.Context, signer, denom string) error {
	origin, err := k.origin(ctx, denom)
	if err == nil && origin == types.OriginNative && !authority.IsGovernance(signer) {
		return types.ErrInflation.Wrapf("%s is native here, so this decision needs a proposal", denom)
	}
	return err
}

func (k *Keeper) moveCredit(ctx sdk.Context, books *books, chainID string, coin sdk.Coin) error {
	account, err := k.accountToResolve(ctx, books, chainID, coin)
	if err == nil {
		account.Resolved = account.Resolved.Sub(coin.Amount)
	}
	return err
}

func (k *Keeper) mintAgain(ctx sdk.Context, books *books, address string, coin sdk.Coin) error {
	recipient, err := k.payableAddress("recipient", address)
	if err != nil {
		return err
	}
	t, err := books.token(ctx, coin.Denom)
	if err != nil {
		return err
	}
	if err := t.checkRunning(); err != nil {
		return err
	}
	return books.issue(t, recipient, coin.Amount)
}

// resolveDispute rules on tokens that were refunded although they may have arrived.
func (k *Keeper) resolveDispute(ctx sdk.Context, msg *types.MsgResolveDispute) error {
	books := k.openBooks()
	account, err := k.accountToResolve(ctx, books, msg.ChainID, msg.Amount)
	if err != nil {
		return err
	}
	if account.Disputed.LT(msg.Amount.Amount) {
		return types.ErrExceedsBalance.Wrapf("%s%s is disputed with %s", account.Disputed, account.Denom, msg.ChainID)
	}
	account.Disputed = account.Disputed.Sub(msg.Amount.Amount)

	t, err := books.token(ctx, msg.Amount.Denom)
	if err != nil {
		return err
	}
	switch msg.Ruling {
	case types.RulingDismiss:
	case types.RulingCover:
		if err := k.collect(ctx, msg.Authority, msg.Amount); err != nil {
			return err
		}
		t.burn(msg.Amount.Amount)
	case types.RulingAccept:
		if err := k.checkMayInflate(ctx, msg.Authority, t.Denom); err != nil {
			return err
		}
		if t.origin == types.OriginNative {
			t.Minted, t.changed = t.Minted.Sub(msg.Amount.Amount), true
		}
	default:
		return types.ErrInvalidRequest.Wrap("the ruling must be dismiss, cover or accept")
	}
	if msg.Ruling != types.RulingDismiss {
		account.TotalOut = account.TotalOut.Add(msg.Amount.Amount)
	}
	emitResolved(ctx, msg.ChainID, msg.Amount, msg.Ruling.String())
	return books.save(ctx)
}

// collect takes tokens from the authority into the module's account.
func (k *Keeper) collect(ctx sdk.Context, address string, coin sdk.Coin) error {
	payer, err := types.ParseAddress("authority", address)
	if err != nil {
		return err
	}
	return k.deps.Bank.SendCoins(ctx, payer, k.escrow, sdk.Coins{coin})
}

func (k *Keeper) accountToResolve(ctx sdk.Context, books *books, chainID string, coin sdk.Coin) (*types.Account, error) {
	if err := types.ValidateAmount(coin); err != nil {
		return nil, err
	}
	if _, err := k.deps.Queue.Connection(ctx, chainID); err != nil {
		return nil, err
	}
	return books.edit(ctx, chainID, coin.Denom)
}

func emitResolved(ctx sdk.Context, chainID string, coin sdk.Coin, decision string) {
	events.Emit(ctx, types.EventResolved, "chain_id", chainID, "amount", coin.String(), "decision", decision)
}
