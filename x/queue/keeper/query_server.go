package keeper

import (
	"context"

	"cosmossdk.io/collections"
	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/internal/paging"
	"github.com/missive-zone/missive/x/queue/types"
)

// maxQueryBytes keeps an answer under gRPC's default limit of 4 MiB.
const maxQueryBytes = 2 << 20

type queryServer struct{ k *Keeper }

// NewQueryServer returns the module's query handlers.
func NewQueryServer(k *Keeper) types.QueryServer { return queryServer{k} }

func (s queryServer) Params(ctx context.Context, _ *types.QueryParamsRequest) (*types.QueryParamsResponse, error) {
	params, err := s.k.params.Get(ctx)
	return &types.QueryParamsResponse{Params: params}, err
}

func (s queryServer) Connections(ctx context.Context, req *types.QueryConnectionsRequest) (*types.QueryConnectionsResponse, error) {
	connections, page, err := paging.Values(ctx, s.k.connections, paging.Limits{}, req.Pagination)
	return &types.QueryConnectionsResponse{Connections: connections, Pagination: page}, err
}

func (s queryServer) Introducers(ctx context.Context, req *types.QueryIntroducersRequest) (*types.QueryIntroducersResponse, error) {
	introducers, page, err := paging.Values(ctx, s.k.introducers, paging.Limits{}, req.Pagination)
	return &types.QueryIntroducersResponse{Introducers: introducers, Pagination: page}, err
}

func (s queryServer) Deposits(ctx context.Context, req *types.QueryDepositsRequest) (*types.QueryDepositsResponse, error) {
	deposits, page, err := paging.Rows(ctx, s.k.deposits, paging.Limits{}, req.Pagination,
		func(key collections.Pair[string, string], amount math.Int) (types.Deposit, error) {
			return newDeposit(key, amount), nil
		})
	return &types.QueryDepositsResponse{Deposits: deposits, Pagination: page}, err
}

func (s queryServer) Fees(ctx context.Context, req *types.QueryFeesRequest) (*types.QueryFeesResponse, error) {
	if _, err := s.k.Connection(ctx, req.ChainId); err != nil {
		return nil, err
	}
	fees, err := valuesFrom(ctx, s.k.fees, req.ChainId, req.From, capped(req.Limit, types.MaxBatch))
	return &types.QueryFeesResponse{Fees: fees}, err
}

func (s queryServer) Couriers(ctx context.Context, req *types.QueryCouriersRequest) (*types.QueryCouriersResponse, error) {
	if _, err := s.k.Connection(ctx, req.ChainId); err != nil {
		return nil, err
	}
	couriers, err := valuesFrom(ctx, s.k.couriers, req.ChainId, req.From, capped(req.Limit, types.MaxBatch))
	return &types.QueryCouriersResponse{Couriers: couriers}, err
}

func (s queryServer) Status(goCtx context.Context, req *types.QueryStatusRequest) (*types.QueryStatusResponse, error) {
	ctx := sdk.UnwrapSDKContext(goCtx)
	conn, err := s.k.Connection(ctx, req.ChainId)
	if err != nil {
		return nil, err
	}
	client, err := s.k.client(ctx, conn.ClientID)
	if err != nil {
		return nil, err
	}
	status := &types.QueryStatusResponse{
		OutLength: conn.OutLength(), InLength: conn.InLength, Connection: conn,
		ClientStatus: client.status(ctx).String(), ClientHeight: client.state.LatestHeight, Version: conn.AgreedVersion(),
	}
	// An expired client may have had its last header pruned.
	if at, err := client.headerTime(ctx, client.state.LatestHeight); err == nil {
		status.ClientExpiresAt = at.Add(client.state.TrustingPeriod)
	}
	return status, nil
}

// capped returns a requested limit, or most if that is zero or too high.
func capped(requested uint32, most uint64) int {
	return int(paging.Limits{Default: most, Max: most}.Size(uint64(requested)))
}

func (s queryServer) OutEntries(ctx context.Context, req *types.QueryOutEntriesRequest) (*types.QueryOutEntriesResponse, error) {
	conn, err := s.k.Connection(ctx, req.ChainId)
	if err != nil {
		return nil, err
	}
	entries, err := s.k.out.list(ctx, conn.ChainID, max(req.From, conn.OutHead), conn.OutNext,
		capped(req.Limit, types.MaxBatch), capped(req.MaxBytes, maxQueryBytes))
	return &types.QueryOutEntriesResponse{Entries: entries}, err
}

func (s queryServer) InEntries(ctx context.Context, req *types.QueryInEntriesRequest) (*types.QueryInEntriesResponse, error) {
	conn, err := s.k.Connection(ctx, req.ChainId)
	if err != nil {
		return nil, err
	}
	entries, err := s.k.in.list(ctx, conn.ChainID, max(req.From, conn.InHead), conn.InNext, capped(req.Limit, types.MaxBatch), maxQueryBytes)
	return &types.QueryInEntriesResponse{Entries: entries}, err
}

func (s queryServer) Expired(ctx context.Context, req *types.QueryExpiredRequest) (*types.QueryExpiredResponse, error) {
	conn, err := s.k.Connection(ctx, req.ChainId)
	if err != nil {
		return nil, err
	}
	response := &types.QueryExpiredResponse{}
	entries, err := s.k.out.list(ctx, conn.ChainID, max(req.From, conn.OutHead), conn.OutNext, types.MaxBatch, maxQueryBytes)
	if err != nil || len(entries) == 0 || conn.NameUnproven {
		return response, err
	}
	end := entries[len(entries)-1].Packet.Sequence + 1
	settled, err := s.k.settledIn(ctx, conn.ChainID, entries[0].Packet.Sequence, end)
	for i := range entries {
		if packet := &entries[i].Packet; !settled[packet.Sequence] && conn.TimesOut(packet, req.Height, req.Timestamp) {
			response.Sequences = append(response.Sequences, packet.Sequence)
		}
	}
	if end < conn.OutNext {
		response.Next = end
	}
	return response, err
}

func (s queryServer) Packet(ctx context.Context, req *types.QueryPacketRequest) (*types.QueryPacketResponse, error) {
	return s.k.PacketStatus(ctx, types.PacketID{ChainID: req.ChainId, Sequence: req.Sequence})
}

func (s queryServer) Routes(ctx context.Context, _ *types.QueryRoutesRequest) (*types.QueryRoutesResponse, error) {
	routes, err := s.k.routes(ctx)
	return &types.QueryRoutesResponse{Routes: routes}, err
}

func (s queryServer) NextHop(ctx context.Context, req *types.QueryNextHopRequest) (*types.QueryNextHopResponse, error) {
	if err := s.k.checkRemote(sdk.UnwrapSDKContext(ctx), req.Destination); err != nil {
		return nil, err
	}
	chainID, err := s.k.NextHop(ctx, req.Destination)
	return &types.QueryNextHopResponse{ChainID: chainID}, err
}

// PacketStatus says how far an outgoing packet has come.
func (k *Keeper) PacketStatus(ctx context.Context, id types.PacketID) (*types.QueryPacketResponse, error) {
	conn, err := k.Connection(ctx, id.ChainID)
	if err != nil {
		return nil, err
	}
	if id.Sequence == 0 || id.Sequence >= conn.OutNext {
		return nil, types.ErrUnknownPacket.Wrapf("%d packets have been sent to %s", conn.OutNext-1, id.ChainID)
	}
	key := collections.Join(id.ChainID, id.Sequence)
	if packet, awaited, err := find(k.awaiting.Get(ctx, key)); awaited || err != nil {
		return &types.QueryPacketResponse{State: types.PacketForwarded, Packet: &packet}, err
	}
	entry, queued, err := k.out.get(ctx, id.ChainID, id.Sequence)
	if !queued {
		return &types.QueryPacketResponse{State: types.PacketSettled}, err
	}
	result, settled, err := find(k.settled.Get(ctx, key))
	if settled {
		return &types.QueryPacketResponse{State: types.PacketSettled, Packet: &entry.Packet, Result: &result}, nil
	}
	return &types.QueryPacketResponse{State: types.PacketQueued, Packet: &entry.Packet}, err
}
