package keeper

import (
	"time"

	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"

	"github.com/missive-zone/missive/x/queue/types"
)

// verdict is what became of one arriving packet.
type verdict struct {
	refusal error
	// next is where the packet goes on to. It is empty at the destination.
	next    types.PacketID
	vouched bool
	// data is what it carries from here on.
	data []byte
}

func (v *verdict) forwards() bool { return v.refusal == nil && v.next.ChainID != "" }

// arrival is a proven batch from one chain while it is being executed.
type arrival struct {
	keeper   *Keeper
	params   *types.Params
	from     string
	conn     *types.Connection
	packets  []types.Packet
	verdicts []verdict

	// closed is why every application packet is refused, or nil.
	closed error
	// routes and exits remember, by chain id, what each packet would look up again.
	routes map[string]routeResult
	exits  map[string]*exit
	// deposit is what the previous chain has left for relay fees, by denomination.
	deposit map[string]math.Int
	// reached is read for the first packet with a height deadline.
	reached clienttypes.Height

	// run is the packets that wait for one call to their application, and where their verdicts go.
	run        []types.Delivery
	runIndexes []int
}

type routeResult struct {
	conn types.Connection
	err  error
}

func (k *Keeper) newArrival(ctx sdk.Context, params *types.Params, conn *types.Connection, packets []types.Packet) *arrival {
	a := &arrival{
		keeper: k, params: params, from: conn.ChainID, conn: conn,
		packets: packets, verdicts: make([]verdict, len(packets)),
		routes: map[string]routeResult{}, exits: map[string]*exit{}, deposit: map[string]math.Int{},
	}
	// A pause refuses packets instead of holding them, so the results behind them get through.
	if a.closed = k.gate.CheckRunning(ctx); conn.State != types.StateOpen {
		a.closed = types.ErrDisconnected
	}
	return a
}

// execute gives every packet its verdict, in order.
func (a *arrival) execute(ctx sdk.Context) error {
	for i := range a.packets {
		packet, v := &a.packets[i], &a.verdicts[i]
		if len(a.run) == maxRun || len(a.run) > 0 && a.run[0].Packet.Type != packet.Type {
			a.flush(ctx)
		}
		if packet.IsControl() {
			if err := a.control(ctx, packet, v); err != nil {
				return err
			}
			continue
		}
		if packet.TimeoutHeight != 0 && a.reached.IsZero() {
			var err error
			if a.reached, err = a.keeper.reached(ctx); err != nil {
				return err
			}
		}
		if v.refusal = a.admit(ctx, packet, v); v.refusal != nil {
			continue
		}
		app := a.keeper.router.Application(packet.Type)
		if v.forwards() {
			if _, v.vouched = app.(types.VouchingApplication); !v.vouched {
				continue
			}
		} else if app == nil {
			v.refusal = types.ErrUnknownType
			continue
		}
		a.run = append(a.run, types.Delivery{Packet: *packet, From: a.from, Next: v.next.ChainID})
		a.runIndexes = append(a.runIndexes, i)
	}
	a.flush(ctx)
	return nil
}

func (a *arrival) flush(ctx sdk.Context) {
	if len(a.run) == 0 {
		return
	}
	app := a.keeper.router.Application(a.run[0].Packet.Type)
	for i, refusal := range deliver(ctx, a.params.PacketGasLimit, app, a.run) {
		v := &a.verdicts[a.runIndexes[i]]
		if refusal != nil && v.forwards() {
			a.reserve(a.exits[v.next.ChainID], -1)
		}
		v.refusal = refusal
	}
	a.run, a.runIndexes = nil, nil
}

// admit makes the queue's own checks, gives the packet this chain's names, and
// finds the next hop of one for another chain.
func (a *arrival) admit(ctx sdk.Context, packet *types.Packet, v *verdict) error {
	self := a.params.LocalChainID
	switch {
	// First, so that the receipt agrees with a timeout that the sender may already have taken.
	case a.conn.Refuses(packet, self, a.reached, blockTime(ctx)):
		return types.ErrTimeout
	case a.closed != nil:
		return a.closed
	case len(packet.Path) >= int(a.params.MaxHops):
		return types.ErrTooManyHops
	case packet.Visited(self) || packet.Visited(a.from):
		return types.ErrLoop
	}
	if err := packet.Validate(); err != nil {
		return err
	}
	if err := checkSize(a.params, packet.Data); err != nil {
		return err
	}
	if !a.sourceRoutesBack(ctx, packet) {
		return types.ErrForgedSource
	}
	var err error
	if packet.Data, err = a.keeper.inward(a.conn, packet.Type, packet.Data); err != nil || packet.Destination == self {
		return err
	}
	return a.admitOnward(ctx, packet, v)
}

// sourceRoutesBack reports whether a packet for the claimed source would leave by the queue that this one came by.
func (a *arrival) sourceRoutesBack(ctx sdk.Context, packet *types.Packet) bool {
	if len(packet.Path) == 0 {
		return packet.Source == a.from
	}
	back := a.route(ctx, packet.Source)
	return packet.Path[0].ChainID == packet.Source && back.err == nil && back.conn.ChainID == a.from
}

func (a *arrival) route(ctx sdk.Context, chainID string) routeResult {
	result, known := a.routes[chainID]
	if !known {
		result.conn, result.err = a.keeper.route(ctx, chainID)
		a.routes[chainID] = result
	}
	return result
}

// control handles one of the queue's own packets. A malformed one is refused like any other.
func (a *arrival) control(ctx sdk.Context, packet *types.Packet, v *verdict) error {
	if len(packet.Path) > 0 {
		v.refusal = types.ErrInvalidPacket
		return nil
	}
	switch packet.Type {
	case types.TypeResult:
		var data types.ResultData
		if data.Unmarshal(packet.Data) != nil || len(data.Receipts) > types.MaxResultsPerPacket {
			v.refusal = types.ErrInvalidPacket
			return nil
		}
		return a.keeper.takeResults(ctx, a.params, a.from, data)
	case types.TypeDisconnect, types.TypeShutdown:
		var data types.DisconnectData
		if data.Unmarshal(packet.Data) != nil || max(data.Round, data.InNext) > counterCeiling(ctx) {
			v.refusal = types.ErrInvalidPacket
			return nil
		}
		return a.keeper.updateConnection(ctx, a.from, func(conn *types.Connection) error {
			err := a.keeper.answerDisconnect(ctx, a.params, conn, packet.Restarts(), data)
			if conn.State != types.StateOpen {
				a.closed = types.ErrDisconnected
			}
			return err
		})
	}
	v.refusal = types.ErrUnknownType
	return nil
}

// counterCeiling is the furthest that another chain can move a sequence or a
// round. It rises faster than any chain counts. Under a fixed ceiling, a bad
// branch could jump to it and leave the good one no number to go on with.
func counterCeiling(ctx sdk.Context) uint64 { return 1<<32 + blockTime(ctx)/uint64(time.Microsecond) }
