package keeper

import (
	"context"

	"github.com/missive-zone/missive/x/credit/types"
)

// books holds the accounts that one batch touches, so each is read and written once.
type books struct {
	keeper *Keeper
	byKey  map[[2]string]*page
	// pages is in the order of first use, which every node shares.
	pages []*page
}

// page is one account, and what a batch has learnt about it.
type page struct {
	types.Account
	// changed is set by whoever alters Account.
	changed bool
	terms   *terms
}

func (k *Keeper) openBooks() *books { return &books{keeper: k, byKey: map[[2]string]*page{}} }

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

// debit takes a transfer out of a chain's credit, and reports whether that was enough.
func (b *books) debit(ctx context.Context, chainID string, transfer *types.Transfer) (bool, error) {
	p, err := b.page(ctx, chainID, transfer.Denom)
	if err != nil {
		return false, err
	}
	if p.terms == nil {
		t, err := b.keeper.terms(ctx, chainID, transfer.Denom)
		if err != nil {
			return false, err
		}
		p.terms = &t
	}
	if !p.terms.unlimited && p.Available(p.terms.origin).LT(transfer.Amount) {
		return false, nil
	}
	p.TotalIn, p.changed = p.TotalIn.Add(transfer.Amount), true
	return true, nil
}

func (b *books) save(ctx context.Context) error {
	for _, p := range b.pages {
		if !p.changed {
			continue
		}
		if err := b.keeper.setAccount(ctx, &p.Account); err != nil {
			return err
		}
	}
	return nil
}
