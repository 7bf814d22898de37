package keeper

import (
	"cmp"
	"context"
	"encoding/binary"
	"math"
	"slices"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
)

// payment is value that an account has paid for one handler of a packet.
//
// Options do not travel, so the destination cannot refuse a stranger who delivers
// without the value. It records who has paid, and the executor pays what is missing, once.
type payment struct {
	guid    packet.Hash
	payer   packet.Address
	order   uint64
	compose bool
	index   uint16
}

// key ends with the index, for a composed message only.
func (p payment) key() []byte {
	key := slices.Concat(p.guid[:], p.payer[:], be64(p.order))
	if p.compose {
		return binary.BigEndian.AppendUint16(key, p.index)
	}
	return key
}

func paymentFromKey(key []byte) types.Payment {
	p := types.Payment{Guid: packet.Hash(key).String(), Payer: formatKey(key[wordSize:]), Order: binary.BigEndian.Uint64(key[2*wordSize:])}
	if index := key[2*wordSize+8:]; len(index) > 0 {
		p.Compose, p.Index = true, uint32(binary.BigEndian.Uint16(index))
	}
	return p
}

// owing is a payment with where its handler stands.
type owing struct {
	payment
	types.PaymentStatus
	header packet.Header
	// payee is the packet's receiver, or the target of the composed message that it left.
	payee packet.Address
}

func (k *Keeper) owing(ctx context.Context, id types.PaymentID) (o owing, err error) {
	var payerErr error
	o.header, err = types.DecodeHeader(id.Header)
	o.payer, payerErr = types.ParseAddress(id.Payer)
	if err := cmp.Or(err, payerErr); err != nil {
		return o, err
	}
	if id.Index > math.MaxUint16 {
		return o, types.ErrInvalidRequest.Wrapf("compose index %d does not fit 16 bits", id.Index)
	}
	o.guid, o.order, o.compose, o.index, o.payee = o.header.GUID(), id.Order, id.Compose, uint16(id.Index), o.header.Receiver
	c, slot, err := k.locate(ctx, o.header)
	if err != nil {
		return o, err
	}
	if o.Paid, err = k.payments.Has(ctx, o.key()); err != nil || !o.compose {
		o.Closed = c.closed(o.header.Nonce, slot)
		return o, err
	}
	left := withPrefix(composePrefix(types.ComposeID{From: o.header.Receiver, GUID: o.guid, Index: o.index}))
	first := true
	err = k.composes.Walk(ctx, left, func(key []byte, sequence uint64) (bool, error) {
		// Options pay for one message at an index. A receiver that leaves more must not be paid for each.
		if !first {
			o.Closed, o.ComposeSequence = false, 0
			return true, nil
		}
		first, o.payee, o.Closed, o.ComposeSequence = false, composeFromKey(key).To, sequence == 0, sequence
		return false, nil
	})
	return o, err
}

func (k *Keeper) payLate(ctx sdk.Context, executor packet.Address, late types.LatePayment) error {
	o, err := k.owing(ctx, late.Id)
	switch err := cmp.Or(err, checkDrops(late.Drops)); {
	case err != nil:
		return err
	case o.payer != executor:
		return types.ErrUnauthorized.Wrapf("the payment is %s's", late.Id.Payer)
	case len(late.Value) == 0 && len(late.Drops) == 0:
		return types.ErrInvalidRequest.Wrap("the payment has no value and no drops")
	case !o.Closed:
		return types.ErrInvalidRequest.Wrap("it is not closed, so its value goes with its delivery")
	case o.Paid:
		return types.ErrInvalidRequest.Wrap("its value is already paid")
	}
	if err := cmp.Or(k.payments.Set(ctx, o.key()), k.payDrops(ctx, executor, late.Drops)); err != nil {
		return err
	}
	emitPacket(ctx, types.EventPaidLate, o.header, types.AttributeApp, types.FormatAddress(o.payee), types.AttributeAmount, late.Value.String())
	return k.pay(ctx, executor, o.payee, late.Value)
}

func (s queryServer) answerPayments(ctx context.Context, ids []types.PaymentID, res *types.QueryPacketsResponse) (err error) {
	if err := checkPage(len(ids)); err != nil || len(ids) == 0 {
		return err
	}
	for _, id := range ids {
		o, err := s.k.owing(ctx, id)
		if err != nil {
			return err
		}
		res.Payments = append(res.Payments, o.PaymentStatus)
	}
	res.PaymentsSince, err = orZero(s.k.paymentsSince.Get(ctx))
	return err
}
