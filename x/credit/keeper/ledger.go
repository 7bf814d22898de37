package keeper

import (
	"context"
	"errors"
	"fmt"

	"cosmossdk.io/collections"
	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/denoms"
	"github.com/missive-zone/missive/x/credit/types"
	"github.com/missive-zone/missive/x/internal/events"
)

// token is one ledger, and what a batch does to the token.
type token struct {
	types.Ledger
	// origin is the recorded one or, if isNew, the one that a first change records.
	origin types.Origin
	isNew  bool
	// changed is set by whoever alters Ledger or the amounts below.
	changed        bool
	toMint, toBurn math.Int
}

func (k *Keeper) readToken(ctx context.Context, denom string) (*token, error) {
	t := &token{toMint: math.ZeroInt(), toBurn: math.ZeroInt()}
	var err error
	if t.Ledger, err = k.ledgers.Get(ctx, denom); errors.Is(err, collections.ErrNotFound) {
		t.Ledger = types.NewLedger(denom)
	} else if err != nil {
		return nil, err
	}
	if t.origin, err = k.recordedOrigin(ctx, denom); t.origin == types.OriginUnspecified && err == nil {
		t.isNew = true
		t.origin, err = k.origin(ctx, denom)
	}
	return t, err
}

func (t *token) checkRunning() error {
	if t.Breach != "" {
		return types.ErrTokenPaused.Wrap(t.Breach)
	}
	return nil
}

// mint is the guard on all that the module mints, whatever an account's credit says.
func (t *token) mint(amount math.Int) error {
	// A chain that issued such a name in its genesis still takes back what it sent.
	issuedHere := t.origin == types.OriginNative && !t.isNew
	if class := denoms.ClassOf(t.Denom); class == denoms.Voucher || class != denoms.Plain && !issuedHere {
		return types.ErrReservedName.Wrap(t.Denom)
	}
	total := t.toMint.Add(amount)
	if t.origin == types.OriginNative && t.Minted.Add(total).IsPositive() {
		return types.ErrInflation.Wrapf("only %s%s has left this chain", t.Minted.Neg(), t.Denom)
	}
	t.toMint, t.changed = total, true
	return nil
}

func (t *token) burn(amount math.Int) { t.toBurn, t.changed = t.toBurn.Add(amount), true }

// owe changes what the module holds for others.
func (t *token) owe(amount math.Int) { t.Owed, t.changed = t.Owed.Add(amount), true }

// check compares a ledger with the bank, just before the batch mints and burns.
// A breach pauses the token and fails nothing, so results and refunds go on.
func (k *Keeper) check(ctx context.Context, t *token) {
	var breach string
	// A native token's supply is its issuer's affair, and an escrow step changes none.
	if t.origin == types.OriginForeign && (t.toMint.IsPositive() || t.toBurn.IsPositive()) {
		breach = k.supplyBreach(ctx, t)
	}
	if lacking := k.shortfall(ctx, t); lacking.IsPositive() {
		breach = fmt.Sprintf("the escrow lacks %s", lacking)
		// What is left belongs to others.
		t.toBurn = math.MaxInt(t.toBurn.Sub(lacking.Amount), math.ZeroInt())
	}
	if breach != "" && t.Breach == "" {
		t.Breach = breach
		events.Emit(ctx, types.EventBreach, "denom", t.Denom, "reason", breach)
	}
}

func (k *Keeper) supplyBreach(ctx context.Context, t *token) string {
	if supply := k.deps.Bank.GetSupply(ctx, t.Denom); supply.Amount.GT(t.Minted) {
		return fmt.Sprintf("the supply is %s, but %s arrived", supply, t.Minted)
	}
	return ""
}

// shortfall is what the module's account lacks. A surplus is no breach, or a gift could pause a token.
func (k *Keeper) shortfall(ctx context.Context, t *token) sdk.Coin {
	lacking := t.Owed.Add(t.toBurn).Sub(k.deps.Bank.GetBalance(ctx, k.escrow, t.Denom).Amount)
	return sdk.NewCoin(t.Denom, math.MaxInt(lacking, math.ZeroInt()))
}

// resume ends a token's pause.
func (k *Keeper) resume(ctx sdk.Context, msg *types.MsgResumeToken) error {
	if err := sdk.ValidateDenom(msg.Denom); err != nil {
		return types.ErrInvalidRequest.Wrapf("%.200s", err)
	}
	t, err := k.readToken(ctx, msg.Denom)
	if err != nil {
		return err
	}
	if t.Breach == "" {
		return types.ErrInvalidRequest.Wrapf("%s is not paused", msg.Denom)
	}
	if lacking := k.shortfall(ctx, t); lacking.IsPositive() {
		if !msg.Repair {
			return types.ErrTokenPaused.Wrapf("the escrow still lacks %s; a repair pays that", lacking)
		}
		if err := k.collect(ctx, msg.Authority, lacking); err != nil {
			return err
		}
	}
	if breach := k.supplyBreach(ctx, t); breach != "" && t.origin == types.OriginForeign {
		if !msg.Repair {
			return types.ErrTokenPaused.Wrapf("%s; a repair accepts that supply", breach)
		}
		t.Minted = k.deps.Bank.GetSupply(ctx, t.Denom).Amount
	}
	t.Breach = ""
	events.Emit(ctx, types.EventResumed, "denom", t.Denom)
	return k.ledgers.Set(ctx, t.Denom, t.Ledger)
}
