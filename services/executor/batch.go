package executor

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strconv"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/services/internal/worker"
	"github.com/missive-zone/missive/x/endpoint/types"
)

const (
	// maxBatchBytes leaves room in a transaction for the headers of a client update.
	maxBatchBytes = 500_000
	gasMargin     = 100_000
)

// batch is one MsgExecute in the making.
type batch struct {
	job *job
	// before holds the client updates that the steps' proofs need.
	before []sdk.Msg
	steps  []types.Step
	done   []func(error)
	bytes  int
	// handlerGas is what the steps may give to apps and spend on drops.
	handlerGas uint64
	// full is set by the first step that does not fit. Later ones may depend on it, so none follows.
	full bool

	// packets are those with a step, and continues reports a path that an earlier batch of the round also serves.
	packets   []*worker.Packet
	continues func(packet.Path) bool

	tx      chain.Tx
	pending *chain.Pending
	unsent  error
}

// add appends a step, whose result done will get. If it does not fit, postpone is called instead.
func (b *batch) add(step types.Step, postpone func(), done func(error)) {
	size, gas := step.Size(), step.Deliver.GetGasLimit()+step.Compose.GetGasLimit()
	gas += types.DropGas * uint64(len(step.Deliver.GetDrops())+len(step.Pay.GetDrops()))
	// The first delivery always fits, or its drops could keep it, and all behind it, out of every batch.
	tooMuchGas := b.handlerGas > 0 && b.handlerGas+gas > b.job.maxGas()
	b.full = b.full || len(b.steps) == types.MaxBatch || b.bytes+size > maxBatchBytes || tooMuchGas
	if b.full {
		postpone()
		return
	}
	b.steps, b.done = append(b.steps, step), append(b.done, done)
	b.bytes, b.handlerGas = b.bytes+size, b.handlerGas+gas
}

func (b *batch) delivers(header packet.Header) bool {
	encoded := header.Bytes()
	return slices.ContainsFunc(b.steps, func(step types.Step) bool { return bytes.HasPrefix(step.Deliver.GetPacket(), encoded) })
}

// run sends a batch that is alone, and waits for it.
func (b *batch) run(ctx context.Context) error {
	if err := b.measure(ctx); err != nil {
		return err
	}
	b.submit(ctx)
	return b.settle(ctx)
}

// measure makes the batch's transaction.
func (b *batch) measure(ctx context.Context) error {
	if len(b.steps) == 0 {
		return nil
	}
	to := b.job.To
	b.tx.Msgs = append(slices.Clone(b.before), &types.MsgExecute{Signer: b.job.address, Steps: b.steps})
	prices, err := to.GasSchedule(ctx)
	if err != nil {
		return err
	}
	gas, err := to.Signer.Simulate(ctx, b.tx.Msgs...)
	if err != nil {
		return fmt.Errorf("execute on %s: %w", to.ChainID(), err)
	}
	// An app may use more in the block than in the simulation. With room for
	// every app's whole limit, none can run the transaction out of gas.
	room := prices.Charge(&types.MsgExecute{}).Part(b.handlerGas, 0, 0)
	b.tx.Gas = gas + gas/5 + room + gasMargin
	if block := b.job.blockGas.Load(); block > 0 {
		b.tx.Gas = min(b.tx.Gas, block)
	}
	return nil
}

// submit gives the transaction its place among the account's. settle reports a failure.
func (b *batch) submit(ctx context.Context) {
	if len(b.steps) > 0 {
		b.pending, b.unsent = b.job.To.Signer.Submit(ctx, b.tx)
	}
}

// settle waits for the transaction, and gives each step its result.
func (b *batch) settle(ctx context.Context) error {
	if len(b.steps) == 0 {
		return nil
	}
	to, msgs, err := b.job.To, b.tx.Msgs, b.unsent
	var result *chain.Result
	if err == nil {
		result, err = b.pending.Wait(ctx)
	}
	var res types.MsgExecuteResponse
	if err == nil {
		err = result.Response(len(msgs)-1, &res)
	}
	if err == nil && len(res.Outcomes) != len(b.steps) {
		err = fmt.Errorf("%d outcomes for %d steps", len(res.Outcomes), len(b.steps))
	}
	if err != nil {
		return fmt.Errorf("execute on %s: %w", to.ChainID(), err)
	}
	reasons, failed := alerts(result), 0
	for i, outcome := range res.Outcomes {
		if outcome.Code == 0 {
			b.done[i](nil)
			continue
		}
		failed++
		b.done[i](&chain.TxError{Codespace: outcome.Codespace, Code: outcome.Code, Log: reasons[strconv.Itoa(i)], Height: result.Height})
	}
	b.job.Log.Info("executed", "steps", len(b.steps), "failed", failed, "height", result.Height)
	return nil
}

// alerts returns the chain's words for each failed step, by its index.
func alerts(result *chain.Result) map[string]string {
	reasons := map[string]string{}
	for _, event := range result.Events {
		if event.Type == types.EventAlert {
			attributes := map[string]string{}
			for _, attribute := range event.Attributes {
				attributes[attribute.Key] = attribute.Value
			}
			reasons[attributes[types.AttributeIndex]] = attributes[types.AttributeReason]
		}
	}
	return reasons
}
