package keeper

import (
	"cmp"
	"context"
	"slices"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
)

// A query that names no payload shows those that the listed DVNs attest to.
// One DVN's lies must neither crowd out the others nor make the query slow.
const (
	maxPayloadsPerDVN = 4
	maxPayloads       = 16
)

func (s queryServer) inboundPath(ctx context.Context, srcEID uint32, sender, receiver string) (packet.Path, error) {
	eid, eidErr := s.k.EID(ctx)
	path, err := types.Path{SrcEid: srcEID, Sender: sender, DstEid: eid, Receiver: receiver}.Parse()
	return path, cmp.Or(eidErr, err)
}

func (s queryServer) Channel(ctx context.Context, req *types.QueryChannelRequest) (*types.QueryChannelResponse, error) {
	path, err := s.inboundPath(ctx, req.SrcEid, req.Sender, req.Receiver)
	if err != nil {
		return nil, err
	}
	c, err := s.k.channel(ctx, path)
	if err != nil {
		return nil, err
	}
	res := &types.QueryChannelResponse{InboundNonce: c.inbound, LazyNonce: c.lazy}
	err = s.k.slots.Walk(ctx, numberedAfter(pathKey(path), req.AfterNonce), func(key, hash []byte) (bool, error) {
		res.Slots = append(res.Slots, slotRecord(key, hash))
		return len(res.Slots) == types.PageSize, nil
	})
	return res, err
}

func slotRecord(key, hash []byte) types.Slot {
	return types.Slot{Nonce: trailingNumber(key), PayloadHash: packet.Hash(hash).String()}
}

func (s queryServer) Packet(ctx context.Context, req *types.QueryPacketRequest) (*types.QueryPacketResponse, error) {
	path, err := s.inboundPath(ctx, req.SrcEid, req.Sender, req.Receiver)
	if err != nil {
		return nil, err
	}
	res, err := s.status(ctx, packet.Header{Path: path, Nonce: req.Nonce}, req.PayloadHash)
	return &res, err
}

func (s queryServer) Packets(ctx context.Context, req *types.QueryPacketsRequest) (*types.QueryPacketsResponse, error) {
	if err := checkPage(len(req.Packets)); err != nil {
		return nil, err
	}
	res := &types.QueryPacketsResponse{Packets: make([]types.QueryPacketResponse, len(req.Packets))}
	if err := s.answerPayments(ctx, req.Payments, res); err != nil {
		return nil, err
	}
	for i, ref := range req.Packets {
		header, headerErr := types.DecodeHeader(ref.Header)
		_, hashErr := types.ParseHash(ref.PayloadHash)
		err := cmp.Or(headerErr, hashErr)
		if err == nil {
			res.Packets[i], err = s.status(ctx, header, ref.PayloadHash)
		}
		if err != nil {
			return nil, err
		}
	}
	return res, nil
}

func (s queryServer) status(ctx context.Context, header packet.Header, payloadHash string) (res types.QueryPacketResponse, err error) {
	var asked *packet.Hash
	if payloadHash != "" {
		hash, err := types.ParseHash(payloadHash)
		if err != nil {
			return res, err
		}
		asked = &hash
	}
	c, slot, err := s.k.locate(ctx, header)
	if err != nil {
		return res, err
	}
	res = types.QueryPacketResponse{State: types.StateSent, Guid: header.GUID().String(), InboundNonce: c.inbound}
	switch {
	case c.closed(header.Nonce, slot):
		res.State = types.StateReceived
		return res, nil
	case slot == packet.NilHash():
		res.State, res.PayloadHash = types.StateNilified, slot.String()
	case slot != packet.EmptyHash():
		res.State, res.PayloadHash, res.Executable = types.StateVerified, slot.String(), header.Nonce <= c.inbound
		if asked == nil || *asked == slot {
			return res, nil
		}
	}
	allowed, allowedErr := s.k.pathAllowed(ctx, c)
	libraries, librariesErr := s.k.receiveLibraries(ctx, header.Receiver, header.SrcEID)
	if err := cmp.Or(allowedErr, librariesErr); err != nil {
		return res, err
	}
	res.PathRefused = !allowed
	for _, name := range libraries {
		verifications, err := s.verifications(ctx, name, header, asked)
		if err != nil {
			return res, err
		}
		res.Verifications = append(res.Verifications, verifications...)
	}
	return res, nil
}

// verifications returns one entry for each payload of interest, the best supported first.
func (s queryServer) verifications(ctx context.Context, name string, header packet.Header, asked *packet.Hash) ([]types.Verification, error) {
	library, err := s.k.library(ctx, name)
	if err != nil {
		return nil, err
	}
	bare := types.Verification{Library: name, Kind: library.Kind}
	if library.Kind != types.KindULN {
		return []types.Verification{bare}, nil
	}
	config, err := s.k.resolvedConfig(ctx, library, types.SideReceive, header.Receiver, header.SrcEID)
	if err != nil {
		return nil, err
	}
	if problem := configProblem(config); problem != nil {
		bare.Problem = problem.Error()
		return []types.Verification{bare}, nil
	}
	payloads := []packet.Hash{valueOf(asked)}
	if asked == nil {
		if payloads, err = s.attestedPayloads(ctx, name, header, *config.Uln); err != nil {
			return nil, err
		}
	}
	if len(payloads) == 0 {
		bare.Confirmations, bare.OptionalNeeded = config.Uln.Confirmations, config.Uln.OptionalThreshold
		bare.WaitingRequired, bare.WaitingOptional = config.Uln.RequiredDvns, config.Uln.OptionalDvns
		return []types.Verification{bare}, nil
	}
	tallies := make([]types.Verification, len(payloads))
	for i, payload := range payloads {
		if tallies[i], _, err = s.k.tally(ctx, claim{library, header, payload}, *config.Uln); err != nil {
			return nil, err
		}
	}
	missing := func(v types.Verification) int { return len(v.WaitingRequired) + int(v.OptionalNeeded) }
	slices.SortStableFunc(tallies, func(a, b types.Verification) int { return missing(a) - missing(b) })
	return tallies, nil
}

func (s queryServer) attestedPayloads(ctx context.Context, library string, header packet.Header, config types.UlnConfig) ([]packet.Hash, error) {
	var payloads []packet.Hash
	for _, dvn := range config.DVNs() {
		address, err := types.ParseAddress(dvn)
		if err != nil {
			return nil, err
		}
		prefix, seen := attestationPrefix(library, header.Hash(), address), 0
		err = s.k.attestations.Walk(ctx, withPrefix(prefix), func(key []byte, _ uint64) (bool, error) {
			if payload := packet.Hash(key[len(prefix):]); len(payloads) < maxPayloads && !slices.Contains(payloads, payload) {
				payloads = append(payloads, payload)
			}
			seen++
			return seen == maxPayloadsPerDVN, nil
		})
		if err != nil {
			return nil, err
		}
	}
	return payloads, nil
}
