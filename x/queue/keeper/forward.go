package keeper

import (
	"cmp"
	"slices"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/queue/types"
)

// exit is a connection by which packets of the batch leave again.
type exit struct {
	conn     types.Connection
	unusable error
	// backlog is the previous chain's, with the packets admitted so far.
	backlog uint64
}

// admitOnward decides where a packet for another chain goes, and reserves its place and its fee.
func (a *arrival) admitOnward(ctx sdk.Context, packet *types.Packet, v *verdict) error {
	onward := a.route(ctx, packet.Destination)
	next := onward.conn.ChainID
	switch {
	case onward.err != nil:
		return onward.err
	case next == a.from || packet.Visited(next):
		return types.ErrLoop
	case len(packet.Path)+2 > int(a.params.MaxHops):
		return types.ErrTooManyHops
	}
	e := a.exits[next]
	if e == nil {
		e = a.openExit(ctx, onward.conn)
		a.exits[next] = e
	}
	if e.unusable != nil {
		return e.unusable
	}
	data, err := a.keeper.outward(&e.conn, packet.Type, packet.Data)
	if err = cmp.Or(err, checkCarriable(&e.conn, data)); err != nil {
		return err
	}
	if a.checkRoom(e) != nil {
		// The application may refuse some that hold a place. Otherwise the result would hang on how the relayer cut its batches.
		a.flush(ctx)
		if err := a.checkRoom(e); err != nil {
			return err
		}
	}
	a.reserve(e, 1)
	v.next.ChainID, v.data = next, data
	return nil
}

func (a *arrival) openExit(ctx sdk.Context, conn types.Connection) *exit {
	e := &exit{conn: conn}
	if _, e.unusable = a.keeper.openClient(ctx, &conn); e.unusable != nil {
		return e
	}
	e.backlog, e.unusable = a.keeper.backlogOf(ctx, a.from, conn.ChainID)
	if fee := conn.RelayFee; e.unusable == nil && fee != nil && a.deposit[fee.Denom].IsNil() {
		a.deposit[fee.Denom], e.unusable = a.keeper.deposit(ctx, a.from, fee.Denom)
	}
	return e
}

func (a *arrival) checkRoom(e *exit) error {
	if fee := e.conn.RelayFee; fee != nil && a.deposit[fee.Denom].LT(fee.Times(1).Amount) {
		return types.ErrNoDeposit
	}
	return checkBacklog(a.params, a.from, e.conn.ChainID, e.backlog, 1)
}

// reserve takes room for packets, or gives it back.
func (a *arrival) reserve(e *exit, packets int) {
	e.backlog += uint64(packets)
	if fee := e.conn.RelayFee; fee != nil {
		a.deposit[fee.Denom] = a.deposit[fee.Denom].Sub(fee.Times(packets).Amount)
	}
}

// forward puts the packets that go on into their next out queues.
func (a *arrival) forward(ctx sdk.Context) error {
	var onward groups[int]
	for i := range a.verdicts {
		if v := &a.verdicts[i]; v.forwards() {
			onward.add(v.next.ChainID, i)
		}
	}
	for _, group := range onward.list {
		err := a.keeper.updateConnection(ctx, group.key, func(conn *types.Connection) error {
			if err := a.charge(ctx, conn, len(group.items)); err != nil {
				return err
			}
			for _, i := range group.items {
				packet, v := a.packets[i], &a.verdicts[i]
				packet.Path = append(slices.Clip(packet.Path), types.Hop{ChainID: a.from, Sequence: packet.Sequence, Vouched: v.vouched})
				packet.Data, v.next.Sequence = v.data, conn.OutNext
				if err := a.keeper.enqueue(ctx, conn, packet); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// charge counts the next packets of an out queue against the previous chain's backlog and deposit.
func (a *arrival) charge(ctx sdk.Context, conn *types.Connection, count int) error {
	if err := a.keeper.changeBacklog(ctx, conn, a.from, count); err != nil || conn.RelayFee == nil {
		return err
	}
	if err := a.keeper.changeDeposit(ctx, a.from, conn.RelayFee.Denom, conn.RelayFee.Times(count).Amount.Neg()); err != nil {
		return err
	}
	return a.keeper.holdFees(ctx, conn, count, types.HeldFee{DepositOf: a.from})
}
