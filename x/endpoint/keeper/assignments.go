package keeper

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
)

// workerKey files a path or an order under a worker and a destination, by a number that only grows.
func workerKey(worker packet.Address, eid uint32, number uint64) []byte {
	return append(appKey(worker, eid), be64(number)...)
}

func assignmentKey(path packet.Path, worker packet.Address) []byte {
	return append(pathKey(path), worker[:]...)
}

func workersOf(sent types.SentPacket) []string { return append([]string{sent.Executor}, sent.Dvns...) }

// assignWorkers moves a path to the end of each of its workers' lists. A worker
// reads its own list alone, so what it was not paid for costs it nothing.
func (k *Keeper) assignWorkers(ctx context.Context, path packet.Path, revision uint64, sent types.SentPacket) error {
	return forEach(workersOf(sent), func(worker string) error {
		address, err := types.ParseAddress(worker)
		if err != nil {
			return err
		}
		return k.assign(ctx, path, address, revision)
	})
}

func (k *Keeper) assign(ctx context.Context, path packet.Path, worker packet.Address, revision uint64) error {
	previous, err := orZero(k.assignments.Get(ctx, assignmentKey(path, worker)))
	if err != nil {
		return err
	}
	return errors.Join(
		k.assigned.Remove(ctx, workerKey(worker, path.DstEID, previous)),
		k.assigned.Set(ctx, workerKey(worker, path.DstEID, revision), pathKey(path)),
		k.assignments.Set(ctx, assignmentKey(path, worker), revision),
	)
}

// impliedAssignments gives each worker of a sent packet that path's latest revision, by assignmentKey.
func (k *Keeper) impliedAssignments(ctx context.Context) (map[string]uint64, error) {
	implied := map[string]uint64{}
	return implied, k.sent.Walk(ctx, nil, func(_ []byte, sent types.SentPacket) (bool, error) {
		p, err := packet.Decode(sent.Packet)
		if err != nil {
			return true, err
		}
		last, err := orZero(k.outbound.Get(ctx, pathKey(p.Header.Path)))
		for _, worker := range workersOf(sent) {
			if address, err := types.ParseAddress(worker); err == nil && last.K2() > 0 {
				implied[string(assignmentKey(p.Header.Path, address))] = last.K2()
			}
		}
		return false, err
	})
}

// assignSent files the paths of a state that has no assignments.
func (k *Keeper) assignSent(ctx context.Context) error { return k.assignAll(ctx, nil) }

func (k *Keeper) assignAll(ctx context.Context, listed []types.Assignment) error {
	all, err := k.impliedAssignments(ctx)
	if err != nil {
		return err
	}
	for _, a := range listed {
		all[string(assignmentKey(checked(a.Path.Parse()), address(a.Worker)))] = a.Revision
	}
	return forEach(slices.Sorted(maps.Keys(all)), func(key string) error {
		return k.assign(ctx, pathFromKey([]byte(key)), packet.Address([]byte(key[pathSize:])), all[key])
	})
}

func (k *Keeper) exportAssignments(ctx context.Context, into *[]types.Assignment) error {
	implied, err := k.impliedAssignments(ctx)
	if err != nil {
		return err
	}
	return k.assignments.Walk(ctx, nil, func(key []byte, revision uint64) (bool, error) {
		if implied[string(key)] != revision {
			*into = append(*into, types.Assignment{Worker: formatKey(key[pathSize:]), Path: types.NewPath(pathFromKey(key)), Revision: revision})
		}
		return false, nil
	})
}

// workOf is Outbound for one worker.
func (s queryServer) workOf(ctx context.Context, req *types.QueryOutboundRequest) (*types.QueryOutboundResponse, error) {
	worker, err := types.ParseAddress(req.Worker)
	if err != nil {
		return nil, err
	}
	res, own := &types.QueryOutboundResponse{}, appKey(worker, req.DstEid)
	err = s.k.assigned.Walk(ctx, numberedAfter(own, req.AfterRevision), func(key, path []byte) (bool, error) {
		last, err := s.k.outbound.Get(ctx, path)
		record := outboundRecord(path, last)
		record.Revision = trailingNumber(key)
		res.Paths = append(res.Paths, record)
		return len(res.Paths) == types.PageSize, err
	})
	if err != nil {
		return nil, err
	}
	return res, s.k.orders.Walk(ctx, numberedAfter(own, req.AfterOrder), func(_ []byte, order types.Order) (bool, error) {
		guid, open := checked(packet.DecodeHeader(order.Header)).GUID(), types.OpenOrder{Order: order}
		commitment, err := orZero(s.k.commitments.Get(ctx, guid[:]))
		if hash, height, missing := types.ParseCommitmentValue(commitment); missing == nil {
			open.PayloadHash, open.Height = hash.String(), height
		}
		res.Orders = append(res.Orders, open)
		return len(res.Orders) == types.PageSize, err
	})
}
