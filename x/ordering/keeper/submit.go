package keeper

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"time"

	"cosmossdk.io/collections"
	errorsmod "cosmossdk.io/errors"
	storetypes "cosmossdk.io/store/types"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/internal/isolate"
	"github.com/missive-zone/missive/x/ordering/types"
)

// submission is what the payloads of one message share.
type submission struct {
	params types.Params
	timeNS int64
	txHash []byte
	// logs holds each kind's extent as the message advances it.
	logs [types.KindIdentity + 1]types.Log
}

var kinds = []types.Kind{types.KindCommit, types.KindIdentity}

func (k Keeper) submit(ctx sdk.Context, msg *types.MsgSubmit) ([]types.Result, error) {
	ctx.GasMeter().ConsumeGas(msg.Gas()+types.TxHashGas(len(ctx.TxBytes())), "ordering")
	ctx = ctx.WithGasMeter(storetypes.NewInfiniteGasMeter())
	if err := k.gate.CheckRunning(ctx); err != nil {
		return nil, err
	}
	s, err := k.beginSubmission(ctx, msg.TimeNs)
	if err != nil {
		return nil, err
	}
	before := s.logs

	results := make([]types.Result, len(msg.Batches))
	for i, batch := range msg.Batches {
		receipts, err := k.orderBatch(ctx, &s, batch)
		if err == nil {
			results[i].Receipts = receipts
			continue
		}
		codespace, code, _ := errorsmod.ABCIInfo(err, false)
		if !msg.SkipRefused || codespace != types.ModuleName {
			return nil, errorsmod.Wrapf(err, "batch %d", i)
		}
		results[i].Code = code
		if err := events.EmitTyped(ctx, &types.EventRefused{Batch: uint32(i), Reason: err.Error()}); err != nil {
			return nil, err
		}
	}

	for _, kind := range kinds {
		log := s.logs[kind]
		if log == before[kind] {
			continue
		}
		if err := k.logs.Set(ctx, int32(kind), log); err != nil {
			return nil, err
		}
		if err := events.EmitTyped(ctx, &types.EventOrdered{Kind: kind, LastSequence: log.LastSequence}); err != nil {
			return nil, err
		}
	}
	return results, nil
}

// beginSubmission dates the message. A block's time is that of the votes for
// the block before it, so it can precede messages that were sent before a
// commit, and clients would then drop those. The submitter's clock does not lag.
func (k Keeper) beginSubmission(ctx sdk.Context, submittedNS int64) (s submission, err error) {
	if s.params, err = k.params.Get(ctx); err != nil {
		return s, err
	}
	for _, kind := range kinds {
		if s.logs[kind], err = k.log(ctx, kind); err != nil {
			return s, err
		}
	}
	blockNS := ctx.BlockTime().UnixNano()
	s.timeNS = min(max(submittedNS, blockNS), blockNS+int64(s.params.MaxClockDriftSeconds)*int64(time.Second))
	txHash := sha256.Sum256(ctx.TxBytes())
	s.txHash = txHash[:]
	return s, nil
}

// orderBatch orders every payload, or changes neither the store nor s.
func (k Keeper) orderBatch(ctx sdk.Context, s *submission, batch types.Batch) ([]types.Receipt, error) {
	next := *s
	receipts := make([]types.Receipt, len(batch.Payloads))
	orderAll := func(ctx sdk.Context) (err error) {
		for i, payload := range batch.Payloads {
			if receipts[i], err = k.order(ctx, &next, payload); err != nil {
				return errorsmod.Wrapf(err, "payload %d", i)
			}
		}
		return nil
	}
	// A payload is judged in full before anything of it is written, so only
	// several of them need a branch of the store.
	var err error
	if len(batch.Payloads) > 1 {
		err = isolate.Atomically(ctx, orderAll)
	} else {
		err = orderAll(ctx)
	}
	if err != nil {
		return nil, err
	}
	*s = next
	return receipts, nil
}

// order returns the module's own errors only before its first write.
func (k Keeper) order(ctx sdk.Context, s *submission, payload types.Payload) (types.Receipt, error) {
	if payload.Held != nil {
		return k.orderHeld(ctx, s, payload)
	}
	if size := len(payload.ClientEnvelope); size > int(s.params.MaxPayloadBytes) {
		return types.Receipt{}, types.ErrTooLarge.Wrapf("it has %d bytes, and the limit is %d", size, s.params.MaxPayloadBytes)
	}
	client, kind, err := types.ParsePayload(payload.ClientEnvelope)
	if err != nil {
		return types.Receipt{}, err
	}
	digest := digestKey(kind, client)
	if first, err := k.digests.Get(ctx, digest); !errors.Is(err, collections.ErrNotFound) {
		return types.Receipt{Kind: kind, Sequence: first, Repeat: true}, err
	}

	var change inboxChange
	if kind == types.KindCommit {
		err = s.checkDependencies(client)
	} else if change, err = k.judgeUpdate(ctx, client); err == nil {
		err = cmp.Or(checkPadding(client), change.checkRoom(s.params))
	}
	if err == nil && change.vouched {
		err = k.checkAttested(ctx, client.Payload, payload.WalletAttestation)
	}
	if err != nil {
		return types.Receipt{}, err
	}
	fee, err := k.charge(ctx, client, payload)
	if err != nil {
		return types.Receipt{}, err
	}

	entry := s.next(ctx, kind, client.Topic)
	entry.ClientEnvelope, entry.Fee = client.Bytes, fee
	receipt := types.Receipt{Kind: kind, Sequence: entry.Sequence}
	if kind == types.KindIdentity {
		if err := k.changeInbox(ctx, change, entry.Sequence); err != nil {
			return receipt, err
		}
	}
	return receipt, k.put(ctx, digest, entry)
}

// next extends a log, and returns its new entry without a payload.
func (s *submission) next(ctx sdk.Context, kind types.Kind, topic []byte) types.Entry {
	log := &s.logs[kind]
	log.LastSequence++
	log.LastTimestampNs = max(s.timeNS, log.LastTimestampNs+1)
	return types.Entry{Sequence: log.LastSequence, Topic: topic, TimestampNs: log.LastTimestampNs, Height: ctx.BlockHeight(), TxHash: s.txHash}
}

// checkDependencies refuses a commit that clients would hold back for ever.
// Only nodes can tell how far their own logs reach.
func (s *submission) checkDependencies(client envelope.Client) error {
	for _, kind := range kinds {
		if needs, has := client.DependsOn[kind.Originator()], s.logs[kind].LastSequence; needs > has {
			return types.ErrDependency.Wrapf("it depends on %d:%d, and that log ends at %d", kind.Originator(), needs, has)
		}
	}
	return nil
}

func (k Keeper) charge(ctx sdk.Context, client envelope.Client, payload types.Payload) (uint64, error) {
	if len(payload.PayerSignature) == 0 {
		return 0, nil
	}
	promise := envelope.Payer{Client: client, Signature: payload.PayerSignature, Target: payload.TargetOriginator}
	payer, err := promise.Signer()
	if err != nil {
		return 0, types.ErrUnpaid.Wrap(err.Error())
	}
	var fee uint64
	err = isolate.Atomically(ctx, func(ctx sdk.Context) (err error) {
		fee, err = k.payers.ChargeOrdered(ctx, payer, payload.TargetOriginator, len(client.Bytes))
		return err
	})
	if err != nil {
		return 0, types.ErrUnpaid.Wrap(err.Error())
	}
	return fee, nil
}
