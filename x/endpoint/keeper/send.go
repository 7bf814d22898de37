package keeper

import (
	"context"
	"errors"
	"math"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
	"github.com/missive-zone/missive/x/internal/isolate"
)

// Quote returns the fee that Send would take for a message of this size.
func (k *Keeper) Quote(ctx context.Context, sender packet.Address, dstEID uint32, messageSize int, options []byte) (sdk.Coins, error) {
	q, err := k.quote(ctx, sender, dstEID, messageSize, options)
	return q.fee, err
}

// Send gives a message the next nonce of its path, pays its workers, and
// leaves the packet in state for them.
func (k *Keeper) Send(ctx context.Context, request types.SendRequest) (receipt types.Receipt, err error) {
	err = isolate.Atomically(ctx, func(ctx sdk.Context) error {
		receipt, err = k.send(ctx, request)
		return err
	})
	return receipt, err
}

func (k *Keeper) send(ctx context.Context, request types.SendRequest) (types.Receipt, error) {
	if err := k.gate.CheckRunning(ctx); err != nil {
		return types.Receipt{}, err
	}
	if err := request.MaxFee.Validate(); err != nil {
		return types.Receipt{}, sdkerrors.ErrInvalidCoins.Wrap(err.Error())
	}
	q, err := k.quote(ctx, request.Sender, request.DstEID, len(request.Message), request.Options)
	if err != nil {
		return types.Receipt{}, err
	}
	if request.Receiver.IsZero() {
		if q.peer == "" {
			return types.Receipt{}, types.ErrNoPeer.Wrapf("name a receiver, or set a peer for endpoint %d", request.DstEID)
		}
		if request.Receiver, err = types.ParseAddress(q.peer); err != nil {
			return types.Receipt{}, err
		}
	}
	if !q.fee.IsAllLTE(request.MaxFee) {
		return types.Receipt{}, types.ErrInsufficientFee.Wrapf("the fee is %s, the maximum given is %q", q.fee, request.MaxFee)
	}
	if len(request.Payer) == 0 {
		request.Payer = request.Sender.Account()
	}
	if err := k.collect(ctx, request.Payer, q); err != nil {
		return types.Receipt{}, err
	}
	header, revision, err := k.nextHeader(ctx, request)
	if err != nil {
		return types.Receipt{}, err
	}
	if err := k.schedule(ctx, packetReview(now(ctx), header)); err != nil {
		return types.Receipt{}, err
	}
	record := types.SentPacket{Options: q.options, Library: q.library, Height: height(ctx), Executor: q.executor, Dvns: q.dvns}
	if err := k.assignWorkers(ctx, header.Path, revision, record); err != nil {
		return types.Receipt{}, err
	}
	if q.needsOrder {
		if err := k.addOrder(ctx, types.Order{Worker: q.executor, Header: header.Bytes(), Options: q.options}); err != nil {
			return types.Receipt{}, err
		}
	}
	p := packet.New(header, request.Message)
	record.Packet = p.Bytes()
	emitPacket(ctx, types.EventSent, header, types.AttributeApp, types.FormatAddress(header.Sender),
		types.AttributeEID, decimal(header.DstEID), types.AttributeLibrary, q.library)
	return types.Receipt{Header: header, Fee: q.fee}, k.saveSent(ctx, p, record)
}

// nextHeader takes the path's next nonce, and moves the path to the end of the revision index.
func (k *Keeper) nextHeader(ctx context.Context, request types.SendRequest) (packet.Header, uint64, error) {
	eid, err := k.EID(ctx)
	if err != nil {
		return packet.Header{}, 0, err
	}
	path := packet.Path{SrcEID: eid, Sender: request.Sender, DstEID: request.DstEID, Receiver: request.Receiver}
	previous, err := orZero(k.outbound.Get(ctx, pathKey(path)))
	if err != nil {
		return packet.Header{}, 0, err
	}
	if previous.K1() == math.MaxUint64 {
		return packet.Header{}, 0, types.ErrInvalidNonce.Wrap("the path has used every nonce")
	}
	revision, err := orZero(k.lastRevision.Get(ctx))
	if err != nil {
		return packet.Header{}, 0, err
	}
	header := packet.Header{Path: path, Nonce: previous.K1() + 1}
	return header, revision + 1, errors.Join(
		k.revisions.Remove(ctx, revisionKey(path.DstEID, previous.K2())),
		k.lastRevision.Set(ctx, revision+1),
		k.saveOutbound(ctx, header, revision+1),
	)
}

func (k *Keeper) saveOutbound(ctx context.Context, last packet.Header, revision uint64) error {
	return errors.Join(
		k.outbound.Set(ctx, pathKey(last.Path), collections.Join(last.Nonce, revision)),
		k.revisions.Set(ctx, revisionKey(last.DstEID, revision), pathKey(last.Path)),
	)
}

// saveSent writes the commitment whatever the library, so an app can change
// its receive library while packets are in flight.
func (k *Keeper) saveSent(ctx context.Context, p packet.Packet, record types.SentPacket) error {
	return errors.Join(
		k.commitments.Set(ctx, p.GUID[:], types.CommitmentValue(p.PayloadHash(), record.Height)),
		k.sent.Set(ctx, p.GUID[:], record),
	)
}
