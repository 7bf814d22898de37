package keeper

import (
	"context"

	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"

	"github.com/missive-zone/missive/x/credit/types"
)

// books holds the accounts and ledgers that one batch touches, so each is read
// and written once. The module mints and burns nowhere but in save.
type books struct {
	keeper  *Keeper
	byKey   map[[2]string]*page
	byDenom map[string]*token
	// pages and tokens are in the order of first use, which every node shares.
	pages  []*page
	tokens []*token
	// payments share out what is to be minted.
	payments []banktypes.Output
}

// page is one account, and what a batch has learnt about it.
type page struct {
	types.Account
	// changed is set by whoever alters Account.
	changed bool
	terms   *terms
}

func (k *Keeper) openBooks() *books {
	return &books{keeper: k, byKey: map[[2]string]*page{}, byDenom: map[string]*token{}}
}

func (b *books) page(ctx context.Context, chainID, denom string) (*page, error) {
	key := [2]string{chainID, denom}
	if p := b.byKey[key]; p != nil {
		return p, nil
	}
	account, err := b.keeper.Account(ctx, chainID, denom)
	if err != nil {
		return nil, err
	}
	p := &page{Account: account}
	b.byKey[key], b.pages = p, append(b.pages, p)
	return p, nil
}

// edit returns an account that save will write.
func (b *books) edit(ctx context.Context, chainID, denom string) (*types.Account, error) {
	p, err := b.page(ctx, chainID, denom)
	if err != nil {
		return nil, err
	}
	p.changed = true
	return &p.Account, nil
}

func (b *books) token(ctx context.Context, denom string) (*token, error) {
	if t := b.byDenom[denom]; t != nil {
		return t, nil
	}
	t, err := b.keeper.readToken(ctx, denom)
	if err != nil {
		return nil, err
	}
	b.byDenom[denom], b.tokens = t, append(b.tokens, t)
	return t, nil
}

// issue has save mint tokens for an account, unless the guard refuses.
func (b *books) issue(t *token, to sdk.AccAddress, amount math.Int) error {
	err := t.mint(amount)
	if err == nil {
		b.payments = append(b.payments, banktypes.NewOutput(to, sdk.Coins{{Denom: t.Denom, Amount: amount}}))
	}
	return err
}

// accept takes a transfer out of a chain's credit and, if it ends here, issues it. A refusal changes nothing.
func (b *books) accept(ctx context.Context, chainID string, transfer *types.Transfer, endsHere bool) (refusal, err error) {
	t, err := b.token(ctx, transfer.Denom)
	if err != nil {
		return nil, err
	}
	if refusal := t.checkRunning(); refusal != nil {
		return refusal, nil
	}
	p, err := b.page(ctx, chainID, transfer.Denom)
	if err != nil {
		return nil, err
	}
	if p.terms == nil {
		terms, err := b.keeper.terms(ctx, chainID, transfer.Denom)
		if err != nil {
			return nil, err
		}
		p.terms = &terms
	}
	if !p.terms.unlimited && p.Available(p.terms.origin).LT(transfer.Amount) {
		return types.ErrInsufficientCredit, nil
	}
	if endsHere {
		if refusal := b.issue(t, transfer.Recipient, transfer.Amount); refusal != nil {
			return refusal, nil
		}
	}
	p.TotalIn, p.changed = p.TotalIn.Add(transfer.Amount), true
	return nil, nil
}

// save checks each token that changed, writes the books, and burns, mints and pays what they say.
func (b *books) save(ctx context.Context) error {
	k := b.keeper
	for _, p := range b.pages {
		if !p.changed {
			continue
		}
		if err := k.setAccount(ctx, &p.Account); err != nil {
			return err
		}
	}
	var minted, burnt sdk.Coins
	for _, t := range b.tokens {
		if !t.changed {
			continue
		}
		if err := k.saveToken(ctx, t); err != nil {
			return err
		}
		minted, burnt = append(minted, sdk.NewCoin(t.Denom, t.toMint)), append(burnt, sdk.NewCoin(t.Denom, t.toBurn))
	}
	if burnt = sdk.NewCoins(burnt...); len(burnt) > 0 {
		if err := k.deps.Bank.BurnCoins(ctx, types.ModuleName, burnt); err != nil {
			return err
		}
	}
	if minted = sdk.NewCoins(minted...); len(minted) == 0 {
		return nil
	}
	if err := k.deps.Bank.MintCoins(ctx, types.ModuleName, minted); err != nil {
		return err
	}
	// The bank debits the module once, and still applies its restrictions to each payment.
	return k.deps.Bank.InputOutputCoins(ctx, banktypes.NewInput(k.escrow, minted), b.payments)
}

func (k *Keeper) saveToken(ctx context.Context, t *token) error {
	if t.isNew {
		if err := k.origins.Set(ctx, t.Denom, int32(t.origin)); err != nil {
			return err
		}
	}
	k.check(ctx, t)
	t.Minted = t.Minted.Add(t.toMint).Sub(t.toBurn)
	return k.ledgers.Set(ctx, t.Denom, t.Ledger)
}
