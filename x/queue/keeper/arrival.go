package keeper

import (
	"slices"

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
}

func (v *verdict) forwards() bool { return v.refusal == nil && v.next.ChainID != "" }

// arrival is a proven batch from one chain while it is being executed.
type arrival struct {
	keeper   *Keeper
	params   *types.Params
	from     string
	height   clienttypes.Height
	packets  []types.Packet
	verdicts []verdict

	// closed is why every application packet is refused, or nil.
	closed error
	// routes and exits remember, by chain id, what each packet would look up again.
	routes map[string]routeResult
	exits  map[string]*exit

	// run is the packets that wait for one call to their application, and where their verdicts go.
	run        []types.Delivery
	runIndexes []int
}

type routeResult struct {
	conn types.Connection
	err  error
}

// exit is a connection by which packets of the batch leave again.
type exit struct {
	unusable error
	admitted int
}

func (k *Keeper) newArrival(ctx sdk.Context, params *types.Params, conn *types.Connection, packets []types.Packet) *arrival {
	a := &arrival{
		keeper: k, params: params, from: conn.ChainID, height: clienttypes.GetSelfHeight(ctx),
		packets: packets, verdicts: make([]verdict, len(packets)),
		routes: map[string]routeResult{}, exits: map[string]*exit{},
	}
	// A pause refuses packets instead of holding them, so the results behind them get through.
	if a.closed = k.roles.CheckRunning(ctx, types.ModuleName); conn.State != types.StateOpen {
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
		if v.next.ChainID, v.refusal = a.admit(ctx, packet); v.refusal != nil {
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
		a.verdicts[a.runIndexes[i]].refusal = refusal
	}
	a.run, a.runIndexes = nil, nil
}

// admit makes the queue's own checks, and returns the next hop of a packet for another chain.
func (a *arrival) admit(ctx sdk.Context, packet *types.Packet) (string, error) {
	self := a.params.LocalChainID
	switch {
	// First, so that the receipt agrees with a timeout that the sender may already have taken.
	case packet.Expired(self, a.height, blockTime(ctx)):
		return "", types.ErrTimeout
	case a.closed != nil:
		return "", a.closed
	case len(packet.Path) >= int(a.params.MaxHops):
		return "", types.ErrTooManyHops
	case packet.Visited(self) || packet.Visited(a.from):
		return "", types.ErrLoop
	}
	if err := packet.Validate(); err != nil {
		return "", err
	}
	if err := checkSize(a.params, packet.Data); err != nil {
		return "", err
	}
	if !a.sourceRoutesBack(ctx, packet) {
		return "", types.ErrForgedSource
	}
	if packet.Destination == self {
		return "", nil
	}
	return a.admitOnward(ctx, packet)
}

// sourceRoutesBack reports whether a packet for the claimed source would leave by the queue that this one came by.
func (a *arrival) sourceRoutesBack(ctx sdk.Context, packet *types.Packet) bool {
	if len(packet.Path) == 0 {
		return packet.Source == a.from
	}
	back := a.route(ctx, packet.Source)
	return packet.Path[0].ChainID == packet.Source && back.err == nil && back.conn.ChainID == a.from
}

func (a *arrival) admitOnward(ctx sdk.Context, packet *types.Packet) (string, error) {
	onward := a.route(ctx, packet.Destination)
	next := onward.conn.ChainID
	switch {
	case onward.err != nil:
		return "", onward.err
	case next == a.from || packet.Visited(next):
		return "", types.ErrLoop
	case len(packet.Path)+2 > int(a.params.MaxHops):
		return "", types.ErrTooManyHops
	}
	e := a.exits[next]
	if e == nil {
		e = &exit{}
		_, e.unusable = a.keeper.openClient(ctx, &onward.conn)
		a.exits[next] = e
	}
	if e.unusable != nil {
		return "", e.unusable
	}
	e.admitted++
	return next, checkBacklog(a.params, &onward.conn, e.admitted)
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
		return a.keeper.takeResults(ctx, a.params, a.from, data.Receipts)
	case types.TypeDisconnect, types.TypeShutdown:
		var data types.DisconnectData
		if data.Unmarshal(packet.Data) != nil || max(data.Round, data.InNext) > types.MaxSequence {
			v.refusal = types.ErrInvalidPacket
			return nil
		}
		return a.keeper.updateConnection(ctx, a.from, func(conn *types.Connection) error {
			err := a.keeper.answerDisconnect(ctx, a.params, conn, data)
			if conn.State != types.StateOpen {
				a.closed = types.ErrDisconnected
			}
			return err
		})
	}
	v.refusal = types.ErrUnknownType
	return nil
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
		err := a.keeper.updateConnection(ctx, group.chainID, func(conn *types.Connection) error {
			for _, i := range group.items {
				packet, v := a.packets[i], &a.verdicts[i]
				packet.Path = append(slices.Clip(packet.Path), types.Hop{ChainID: a.from, Sequence: packet.Sequence, Vouched: v.vouched})
				v.next.Sequence = conn.OutNext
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

// groups sorts items by chain, and keeps the order in which the chains first appear.
type groups[T any] struct {
	list  []group[T]
	index map[string]int
}

type group[T any] struct {
	chainID string
	items   []T
}

func (g *groups[T]) add(chainID string, item T) {
	i, known := g.index[chainID]
	if !known {
		if g.index == nil {
			g.index = map[string]int{}
		}
		i = len(g.list)
		g.index[chainID] = i
		g.list = append(g.list, group[T]{chainID: chainID})
	}
	g.list[i].items = append(g.list[i].items, item)
}
