package keeper

import (
	"context"
	"slices"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
	"github.com/missive-zone/missive/x/internal/isolate"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// Nothing passes a gap in nonces, so a source keeps a packet until its destination
// says that it is closed. The source asks, and goes on asking. A destination
// therefore keeps nothing, and a question that is lost or refused, as by a chain
// of version 1, needs no handling.

// QueueApp returns the handler of x/queue's packets of types.PacketType.
func (k *Keeper) QueueApp() queuetypes.Application { return closureApp{k} }

type closureApp struct{ k *Keeper }

// OnPacket answers a question from the one chain that its source endpoint is tied to.
// The answer is the packet's result: one that was sent would let the asker spend this chain's relay fees.
func (a closureApp) OnPacket(ctx sdk.Context, delivery queuetypes.Delivery) error {
	closure, headers, err := types.DecodeClosure(delivery.Packet.Data)
	if err != nil {
		return err
	}
	if err := a.k.checkLocal(ctx, packet.Path{DstEID: closure.DstEid}); err != nil {
		return err
	}
	chainID, err := a.k.RemoteChain(ctx, closure.SrcEid)
	if err != nil {
		return err
	}
	if chainID != delivery.Packet.Source {
		return types.ErrUnauthorized.Wrapf("endpoint %d is %s, not %s", closure.SrcEid, chainID, delivery.Packet.Source)
	}
	switch finished, err := a.k.finished(ctx, headers); {
	case err != nil || len(finished) == len(headers):
		return err
	case len(finished) == 0:
		return types.ErrNoneClosed
	}
	return types.ErrSomeClosed
}

// OnResult takes the answer to a question of this chain's, and makes room for another.
func (a closureApp) OnResult(ctx sdk.Context, outcome queuetypes.Outcome) error {
	if len(outcome.Packet.Path) > 0 {
		return nil
	}
	chainID := outcome.Packet.Destination
	count, err := orZero(a.k.unsettled.Get(ctx, chainID))
	switch {
	case err != nil:
	case count <= 1:
		err = a.k.unsettled.Remove(ctx, chainID)
	default:
		err = a.k.unsettled.Set(ctx, chainID, count-1)
	}
	if err != nil {
		return err
	}
	_, headers, err := types.DecodeClosure(outcome.Packet.Data)
	switch half := len(headers) / 2; {
	case err != nil:
		return err
	case outcome.Result.OK():
		return a.k.markClosed(ctx, headers)
	case outcome.Result.Is(types.ErrSomeClosed) && half > 0:
		// If the halves cannot be asked about now, each packet's next turn comes all the same.
		_ = isolate.Atomically(ctx, func(ctx sdk.Context) error {
			return a.k.sendClosures(ctx, chainID, slices.Concat(types.NewClosures(headers[:half]), types.NewClosures(headers[half:])))
		})
	}
	return nil
}

// askClosed asks an endpoint about packets that were sent to it.
func (k *Keeper) askClosed(ctx context.Context, eid uint32, headers []packet.Header) (err error) {
	if headers[0].SrcEID == eid {
		if headers, err = k.finished(ctx, headers); err != nil {
			return err
		}
		return k.markClosed(ctx, headers)
	}
	chainID, err := k.RemoteChain(ctx, eid)
	if err != nil {
		return err
	}
	// A path is named once in each question, so its packets go together.
	slices.SortFunc(headers, func(a, b packet.Header) int {
		return slices.Compare(nonceKey(a.Path, a.Nonce), nonceKey(b.Path, b.Nonce))
	})
	return k.sendClosures(ctx, chainID, types.NewClosures(headers))
}

// sendClosures keeps a queue that nobody relays from growing.
func (k *Keeper) sendClosures(ctx context.Context, chainID string, closures []types.Closure) error {
	if k.queue == nil {
		return types.ErrInvalidRequest.Wrap("this chain gives x/endpoint no queue")
	}
	count, err := orZero(k.unsettled.Get(ctx, chainID))
	if err != nil {
		return err
	}
	if count+uint64(len(closures)) > types.MaxUnsettled {
		return types.ErrLimit.Wrapf("%d packets to %s have no result yet, the limit is %d", count, chainID, types.MaxUnsettled)
	}
	data := make([][]byte, len(closures))
	for i := range closures {
		if data[i], err = closures[i].Marshal(); err != nil {
			return err
		}
	}
	if _, err := k.queue.Send(ctx, queuetypes.Outgoing{Destination: chainID, Type: types.PacketType}, data...); err != nil {
		return err
	}
	return k.unsettled.Set(ctx, chainID, count+uint64(len(closures)))
}

// finished returns those of some inbound packets that no worker needs any more: they
// are closed, and no compose that their options may have paid for is waiting.
func (k *Keeper) finished(ctx context.Context, headers []packet.Header) ([]packet.Header, error) {
	var finished []packet.Header
	for _, header := range headers {
		c, slot, err := k.locate(ctx, header)
		if err != nil {
			return nil, err
		}
		if !c.closed(header.Nonce, slot) {
			continue
		}
		waiting, err := k.composeWaits(ctx, header)
		if err != nil {
			return nil, err
		}
		if !waiting {
			finished = append(finished, header)
		}
	}
	return finished, nil
}

// maxComposesSeen is more composes than a packet's options can pay for.
const maxComposesSeen = 256

// composeWaits looks at the composes that a packet's receiver has left under its GUID.
func (k *Keeper) composeWaits(ctx context.Context, header packet.Header) (waiting bool, err error) {
	guid, seen := header.GUID(), 0
	err = k.composes.Walk(ctx, withPrefix(slices.Concat(header.Receiver[:], guid[:])), func(_ []byte, sequence uint64) (bool, error) {
		waiting, seen = sequence != 0, seen+1
		return waiting || seen == maxComposesSeen, nil
	})
	return waiting, err
}

// markClosed notes the first report of each packet that this chain still holds.
func (k *Keeper) markClosed(ctx context.Context, headers []packet.Header) error {
	return forEach(headers, func(header packet.Header) error {
		guid := header.GUID()
		held, err := k.commitments.Has(ctx, guid[:])
		if err != nil || !held {
			return err
		}
		if known, err := k.closed.Has(ctx, guid[:]); err != nil || known {
			return err
		}
		return k.closed.Set(ctx, guid[:], now(ctx))
	})
}
