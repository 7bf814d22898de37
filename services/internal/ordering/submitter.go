// Package ordering has the chain order commits and identity updates (XIP-49
// §3.3.4), for a node and for a gateway alike.
package ordering

import (
	"context"
	"errors"
	"fmt"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/x/ordering/types"
)

// maxSends bounds the attempts at one transaction. Sending again is safe,
// because the chain answers a resent payload with its first result.
const maxSends = 8

// Submitter sends batches to x/ordering from one account.
type Submitter struct{ Signer *chain.Signer }

// Pending is a transaction that a mempool has taken.
type Pending struct {
	// Paid is what it has cost once Wait has returned, with any attempt that failed in a block.
	Paid sdk.Coins

	signer *chain.Signer
	msg    *types.MsgSubmit
	gas    uint64
	sent   *chain.Pending
}

// Broadcast sends batches in one transaction, and returns before its block, so
// that the next can follow. A batch that is refused does not affect the others.
func (s Submitter) Broadcast(ctx context.Context, batches ...types.Batch) (*Pending, error) {
	p := s.prepare(batches)
	p.msg.SkipRefused = true
	return p, p.send(ctx)
}

// Order commits one batch for somebody else. It simulates first: a refusal in a
// block would cost the submitter gas, and the payer nothing.
func (s Submitter) Order(ctx context.Context, batch types.Batch) ([]types.Receipt, error) {
	p := s.prepare([]types.Batch{batch})
	if _, err := s.Signer.Simulate(ctx, p.msg); err != nil {
		return nil, err
	}
	if err := p.send(ctx); err != nil {
		return nil, err
	}
	outcomes, err := p.Wait(ctx)
	if err != nil {
		return nil, err
	}
	return outcomes[0].Receipts, outcomes[0].Err
}

func (s Submitter) prepare(batches []types.Batch) *Pending {
	return &Pending{signer: s.Signer, msg: &types.MsgSubmit{Submitter: s.Signer.Address(), TimeNs: time.Now().UnixNano(), Batches: batches}}
}

func (p *Pending) send(ctx context.Context) error {
	schedule, err := p.signer.Client().GasSchedule(ctx)
	if err != nil {
		return err
	}
	p.gas = p.msg.GasLimitUnder(schedule)
	p.sent, err = p.signer.Broadcast(ctx, chain.Tx{Msgs: []sdk.Msg{p.msg}, Gas: p.gas})
	return err
}

// mayResend reports whether a transaction that failed with err could now succeed.
func (p *Pending) mayResend(ctx context.Context, err error) bool {
	if !errors.Is(err, sdkerrors.ErrOutOfGas) {
		return errors.Is(err, chain.ErrReplaced) || errors.Is(err, chain.ErrDropped)
	}
	schedule, err := p.signer.Client().GasSchedule(ctx)
	return err == nil && p.msg.GasLimitUnder(schedule) > p.gas
}

func (p *Pending) result(ctx context.Context) (*chain.Result, error) {
	res, err := p.sent.Wait(ctx)
	if res != nil {
		text, _ := res.Attribute(sdk.EventTypeTx, sdk.AttributeKeyFee)
		fee, _ := sdk.ParseCoinsNormalized(text) // Free gas has none.
		p.Paid = p.Paid.Add(fee...)
	}
	return res, err
}

// Wait returns the fate of each batch. One that was ordered has a receipt for each payload.
func (p *Pending) Wait(ctx context.Context) ([]types.Outcome, error) {
	res, err := p.result(ctx)
	for attempt := 1; attempt < maxSends && p.mayResend(ctx, err); attempt++ {
		if err = p.send(ctx); err == nil {
			res, err = p.result(ctx)
		}
	}
	if err != nil {
		return nil, err
	}
	var response types.MsgSubmitResponse
	if err := res.Response(0, &response); err != nil {
		return nil, err
	}
	if len(response.Results) != len(p.msg.Batches) {
		return nil, fmt.Errorf("transaction %s has %d results for %d batches", res.Hash, len(response.Results), len(p.msg.Batches))
	}
	outcomes := types.Outcomes(&response, res.Events)
	for i, outcome := range outcomes {
		if want := len(p.msg.Batches[i].Payloads); outcome.Err == nil && len(outcome.Receipts) != want {
			return nil, fmt.Errorf("transaction %s has %d receipts for %d payloads", res.Hash, len(outcome.Receipts), want)
		}
	}
	return outcomes, nil
}
