package keeper

import (
	"cmp"
	"context"
	"errors"
	"slices"

	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"

	"github.com/missive-zone/missive/pkg/endpoint/options"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
)

func (k *Keeper) addOrder(ctx context.Context, order types.Order) error {
	last, err := orZero(k.lastOrder.Get(ctx))
	if err != nil {
		return err
	}
	order.Sequence, order.Time, order.Reviewed = last+1, now(ctx), now(ctx)
	return errors.Join(k.lastOrder.Set(ctx, order.Sequence), k.saveOrder(ctx, order))
}

func (k *Keeper) saveOrder(ctx context.Context, order types.Order) error {
	key := workerKey(address(order.Worker), checked(packet.DecodeHeader(order.Header)).DstEID, order.Sequence)
	return errors.Join(k.orders.Set(ctx, key, order), k.schedule(ctx, review{order.Reviewed, reviewOrder, key, 0}))
}

// reviewOrder keeps an order for as long as its packet.
func (k *Keeper) reviewOrder(ctx context.Context, key []byte) error {
	order, err := k.orders.Get(ctx, key)
	if err != nil {
		return err
	}
	guid := checked(packet.DecodeHeader(order.Header)).GUID()
	switch kept, err := k.commitments.Has(ctx, guid[:]); {
	case err != nil:
		return err
	case !kept:
		return k.orders.Remove(ctx, key)
	}
	order.Reviewed = now(ctx)
	return k.saveOrder(ctx, order)
}

// quoteAgain prices more work on a sent packet. Each worker gets its whole price, as it may be new to the packet.
func (k *Keeper) quoteAgain(ctx context.Context, req *types.QueryQuoteAgainRequest) (q quote, p packet.Packet, err error) {
	switch {
	case len(req.Options) == 0 && (len(req.Dvns) == 0 || req.Executor != ""):
		return q, p, types.ErrInvalidRequest.Wrap("give options for an executor, or DVNs, or both")
	case len(req.Dvns) > 2*types.MaxDVNs:
		return q, p, types.ErrLimit.Wrapf("%d DVNs, the limit is %d", len(req.Dvns), 2*types.MaxDVNs)
	}
	if p, err = k.unexpired(ctx, req.Guid); err != nil {
		return q, p, err
	}
	eid := p.Header.DstEID
	if len(req.Options) > 0 {
		_, jobs, optionsErr := readOptions(nil, req.Options)
		q.executor, err = k.executorOf(ctx, p.Header.Path, req.Executor)
		if err := cmp.Or(optionsErr, err); err != nil {
			return q, p, err
		}
		if err := cmp.Or(k.addExecutorFee(ctx, &q, eid, len(p.Message), jobs.Executor), k.checkValue(ctx, p.Header.Sender, jobs.Executor)); err != nil {
			return q, p, err
		}
	}
	for _, text := range req.Dvns {
		dvn, err := types.ParseAddress(text)
		if err != nil {
			return q, p, err
		}
		if text = types.FormatAddress(dvn); slices.Contains(q.dvns, text) {
			continue
		}
		price, err := k.price(ctx, text, eid)
		if err != nil {
			return q, p, err
		}
		q.dvns = append(q.dvns, text)
		q.add(text, price.DVNFee(len(p.Message)))
	}
	err = k.addTreasuryFee(ctx, &q)
	return q, p, err
}

// valueless is an app whose receivers cannot spend what their address is paid.
type valueless interface{ TakesNoValue() }

// checkValue refuses value that would be lost if it were paid late.
func (k *Keeper) checkValue(ctx context.Context, sender packet.Address, job []byte) error {
	app, appErr := k.app(ctx, sender)
	execution, err := options.ParseExecution(job)
	if err := cmp.Or(appErr, err); err != nil {
		return err
	}
	if _, refuses := app.(valueless); refuses && execution.Receive.Value.Sign() > 0 {
		return types.ErrInvalidRequest.Wrap("the packet's receiver cannot spend value: ask for a drop")
	}
	return nil
}

// unexpired returns a packet that this chain has sent, unless it knows it to be closed.
func (k *Keeper) unexpired(ctx context.Context, id string) (packet.Packet, error) {
	guid, err := types.ParseHash(id)
	if err != nil {
		return packet.Packet{}, err
	}
	sent, sentErr := orZero(k.sent.Get(ctx, guid[:]))
	closed, closedErr := k.closed.Has(ctx, guid[:])
	if err := cmp.Or(sentErr, closedErr); err != nil {
		return packet.Packet{}, err
	}
	if sent.Packet == nil || closed {
		return packet.Packet{}, types.ErrInvalidRequest.Wrapf("this chain has not sent %s, or knows that it is closed", guid)
	}
	return packet.Decode(sent.Packet)
}

// executorOf returns the executor that was named, or else the one that the path's sender has now.
func (k *Keeper) executorOf(ctx context.Context, path packet.Path, named string) (string, error) {
	if named != "" {
		executor, err := types.ParseAddress(named)
		return types.FormatAddress(executor), err
	}
	library, err := k.sendLibrary(ctx, path.Sender, path.DstEID)
	if err != nil {
		return "", err
	}
	config, err := k.usableConfig(ctx, library, types.SideSend, path.Sender, path.DstEID)
	return config.Executor.GetExecutor(), err
}

// payAgain adds orders and changes none, so a stranger cannot spoil what the sender paid for.
func (k *Keeper) payAgain(ctx context.Context, msg *types.MsgPayAgain) (sdk.Coins, error) {
	payer, err := types.ParseAddress(msg.Payer)
	if err := cmp.Or(err, k.gate.CheckRunning(ctx)); err != nil {
		return nil, err
	}
	if err := msg.MaxFee.Validate(); err != nil {
		return nil, sdkerrors.ErrInvalidCoins.Wrap(err.Error())
	}
	q, p, err := k.quoteAgain(ctx, &types.QueryQuoteAgainRequest{Guid: msg.Guid, Options: msg.Options, Executor: msg.Executor, Dvns: msg.Dvns})
	if err != nil {
		return nil, err
	}
	if !q.fee.IsAllLTE(msg.MaxFee) {
		return nil, types.ErrInsufficientFee.Wrapf("the fee is %s, the maximum given is %q", q.fee, msg.MaxFee)
	}
	if err := k.collect(ctx, payer.Account(), q); err != nil {
		return nil, err
	}
	var orders []types.Order
	if q.executor != "" {
		orders = append(orders, types.Order{Worker: q.executor, Options: msg.Options})
	}
	for _, dvn := range q.dvns {
		orders = append(orders, types.Order{Worker: dvn})
	}
	return q.fee, forEach(orders, func(order types.Order) error {
		order.Header, order.Again = p.Header.Bytes(), true
		emitPacket(ctx, types.EventPaidAgain, p.Header, types.AttributeWorker, order.Worker)
		return k.addOrder(ctx, order)
	})
}

func (s queryServer) QuoteAgain(ctx context.Context, req *types.QueryQuoteAgainRequest) (*types.QueryQuoteAgainResponse, error) {
	q, _, err := s.k.quoteAgain(ctx, req)
	return &types.QueryQuoteAgainResponse{Fee: q.fee, Shares: q.shares}, err
}

func (k *Keeper) importOrders(ctx context.Context, o types.Orders) error {
	errs := []error{
		k.assignAll(ctx, o.Assignments),
		forEach(o.Orders, func(order types.Order) error { return k.saveOrder(ctx, order) }),
		forEach(o.Payments, func(p types.Payment) error {
			return k.payments.Set(ctx, payment{checked(packet.ParseHash(p.Guid)), address(p.Payer), p.Order, p.Compose, uint16(p.Index)}.key())
		}),
	}
	if o.LastSequence > 0 {
		errs = append(errs, k.lastOrder.Set(ctx, o.LastSequence))
	}
	if o.PaymentsSince > 0 {
		errs = append(errs, k.paymentsSince.Set(ctx, o.PaymentsSince))
	}
	return errors.Join(errs...)
}

func (k *Keeper) exportOrders(ctx context.Context, o *types.Orders) error {
	var lastErr, sinceErr error
	o.LastSequence, lastErr = orZero(k.lastOrder.Get(ctx))
	o.PaymentsSince, sinceErr = orZero(k.paymentsSince.Get(ctx))
	return errors.Join(lastErr, sinceErr, k.exportAssignments(ctx, &o.Assignments), exportValues(ctx, k.orders, &o.Orders),
		k.payments.Walk(ctx, nil, func(key []byte) (bool, error) {
			o.Payments = append(o.Payments, paymentFromKey(key))
			return false, nil
		}))
}
