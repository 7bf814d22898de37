package relayer

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"cosmossdk.io/x/feegrant"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/gogoproto/proto"

	"github.com/missive-zone/missive/client/chain"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// claimable returns the target's packets whose couriers the origin can prove, if the target holds any fee.
func (v *view) claimable() queuetypes.Span {
	if v.targetEnd.HeldFees == 0 || v.originEnd.InLength == 0 || v.originEnd.Version < queuetypes.Version2 {
		return queuetypes.Span{}
	}
	return queuetypes.Span{First: v.originEnd.InHead, End: v.originEnd.InNext}
}

// unclaimed returns the packets of a span, sent by one chain to another, that still hold a delivery fee.
func unclaimed(ctx context.Context, sender, receiver *end, span queuetypes.Span) ([]uint64, error) {
	for from := span.First; from < span.End; {
		res, err := sender.queue.Fees(ctx, &queuetypes.QueryFeesRequest{ChainId: receiver.name(), From: from})
		if err != nil {
			return nil, err
		}
		var sequences []uint64
		for _, held := range res.Fees {
			if held.Fee.Delivery > 0 && held.Sequence < span.End {
				sequences = append(sequences, held.Sequence)
			}
		}
		if len(sequences) > 0 || len(res.Fees) < queuetypes.MaxBatch {
			return sequences, nil
		}
		from = max(from, res.Fees[len(res.Fees)-1].Sequence) + 1
	}
	return nil, nil
}

// claimBatch claims for every courier, and not only for this relayer: one that is older cannot ask for itself.
func (v *view) claimBatch(ctx context.Context, span queuetypes.Span, limit int) (*batch, error) {
	sequences, err := unclaimed(ctx, v.target, v.origin, span)
	if err != nil || len(sequences) == 0 {
		return nil, err
	}
	res, err := v.origin.queue.Couriers(v.atProof(ctx), &queuetypes.QueryCouriersRequest{ChainId: v.target.name(), From: sequences[0], Limit: queuetypes.MaxClaims})
	if err != nil {
		return nil, err
	}
	msg := &queuetypes.MsgClaimFees{Signer: v.target.signer.Address(), ChainID: v.origin.name(), ProofHeight: v.origin.IBCHeight(v.height)}
	b := &batch{msg: msg}
	var keys [][]byte
	for _, courier := range res.Couriers {
		if i, _ := slices.BinarySearch(sequences, courier.First); i == len(sequences) || sequences[i] > courier.Last {
			continue
		}
		count := int(courier.Last - courier.First + 1)
		if b.count > 0 && b.count+count > limit {
			break
		}
		key := queuetypes.CourierKey(v.target.name(), courier.Last)
		v.askProof(ctx, key)
		keys, b.count, b.end = append(keys, key), b.count+count, courier.Last+1
	}
	for _, key := range keys {
		proof, err := v.prove(ctx, key, true)
		if err != nil {
			return nil, err
		}
		msg.Couriers = append(msg.Couriers, queuetypes.ProvenValue{Value: proof.Value, Proof: proof.Merkle})
	}
	if b.count == 0 {
		return nil, nil
	}
	b.gas = uint64(b.count)*gasPerFee + uint64(len(msg.Couriers))*gasPerPayee + uint64(msg.Size())*gasPerByte
	return b, nil
}

// feeGas is what paying out adds to a batch of receipts or timeouts.
func (v *view) feeGas(count int) uint64 {
	if v.targetEnd.HeldFees == 0 {
		return 0
	}
	return gasPerPayee + uint64(count)*gasPerFee
}

// checkGrant fails unless the granter's allowance covers a fee.
func (e *end) checkGrant(ctx context.Context, fee sdk.Coins) error {
	granter, grantee := e.cfg.FeeGranter, e.signer.Address()
	res, err := feegrant.NewQueryClient(e).Allowance(ctx, &feegrant.QueryAllowanceRequest{Granter: granter, Grantee: grantee})
	if errors.Is(err, chain.ErrUnreachable) {
		return err
	}
	if err != nil || res.Allowance == nil {
		return fmt.Errorf("%s gives the relayer no fee grant on %s: run `missived tx feegrant grant %s %s`", granter, e.cfg.ID, granter, grantee)
	}
	// What a periodic or filtered allowance has left shows only in a refused transaction.
	basic, allowance := &feegrant.BasicAllowance{}, res.Allowance.Allowance
	if allowance.GetTypeUrl() == sdk.MsgTypeURL(basic) && proto.Unmarshal(allowance.Value, basic) == nil &&
		len(basic.SpendLimit) > 0 && !basic.SpendLimit.IsAllGTE(fee) {
		return fmt.Errorf("the fee grant of %s on %s has %s left, and a small transaction costs %s", granter, e.cfg.ID, basic.SpendLimit, fee)
	}
	return nil
}
