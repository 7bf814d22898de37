package chain

import (
	"context"
	"slices"

	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	txtypes "github.com/cosmos/cosmos-sdk/types/tx"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const (
	// gasMargin is added to half as much again as a simulation used: it pays no
	// fee and checks no signature, and state moves on before the real run.
	gasMargin = 40_000
	// freeSimulations is how often a simulation may be overtaken before offers pause for it.
	freeSimulations = 2
)

// Simulate runs msgs without committing them and returns the gas that they used.
func (s *Signer) Simulate(ctx context.Context, msgs ...sdk.Msg) (uint64, error) {
	body, err := encodeBody(Tx{Msgs: msgs})
	if err != nil {
		return 0, err
	}
	if err := s.load(ctx); err != nil {
		return 0, err
	}
	return s.simulate(ctx, body)
}

func (s *Signer) gasLimit(ctx context.Context, body []byte, given uint64) (uint64, error) {
	if given > 0 {
		return given, nil
	}
	used, err := s.simulate(ctx, body)
	return used + used/2 + gasMargin, err
}

// simulate must name the sequence that the mempool wants when the request arrives, which is
// the one after those offered so far. What the node wants in its place says nothing of the
// signer's counter, since a simulation also races with the recheck after each block.
func (s *Signer) simulate(ctx context.Context, body []byte) (uint64, error) {
	var frontier, wanted uint64
	for attempt := 1; ; attempt++ {
		s.mu.Lock()
		if attempt == freeSimulations+1 {
			s.pauses++
			defer s.resume()
		}
		if now := s.frontier(); attempt == 1 || now != frontier {
			frontier, wanted = now, now
		}
		answer := s.startSimulation(body, wanted)
		s.mu.Unlock()

		res, err := answer(ctx)
		if err == nil {
			return res.GetGasInfo().GetGasUsed(), nil
		}
		if s, ok := status.FromError(err); ok && (s.Code() == codes.Unknown || s.Code() == codes.InvalidArgument) {
			err = &TxError{Log: s.Message()}
		}
		var mismatch bool
		if wanted, mismatch = wantedSequence(err); !mismatch || attempt == freeSimulations+maxResigns {
			return 0, err
		}
	}
}

func (s *Signer) resume() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pauses--
	s.pump()
}

// frontier returns the first sequence that is neither in the mempool nor on its way there.
func (s *Signer) frontier() uint64 {
	if i := slices.IndexFunc(s.queue, func(p *Pending) bool { return p.state != offered && p.state != held }); i >= 0 {
		return s.queue[i].sequence
	}
	return s.next
}

// startSimulation returns the wait for a simulation. The caller holds s.mu, so that on the
// socket the request takes its place among the offers.
func (s *Signer) startSimulation(body []byte, sequence uint64) func(context.Context) (*txtypes.SimulateResponse, error) {
	var (
		request txtypes.SimulateRequest
		call    *socketCall
	)
	authInfo, err := s.authInfo(sequence, &txtypes.Fee{})
	if err == nil {
		request.TxBytes, err = encodeRaw(body, authInfo, nil)
	}
	if r := s.client.route(); err == nil && r.far && r.socket != nil && len(request.TxBytes) <= bulkBytes {
		var data cmtbytes.HexBytes
		if data, err = request.Marshal(); err == nil {
			call = r.socket.send("abci_query", map[string]any{"path": "/cosmos.tx.v1beta1.Service/Simulate", "data": data}, len(data))
		}
	}
	return func(ctx context.Context) (*txtypes.SimulateResponse, error) {
		if err != nil {
			return nil, err
		}
		var answer coretypes.ResultABCIQuery
		if call == nil || call.wait(ctx, &answer) != nil {
			return txtypes.NewServiceClient(s.client).Simulate(ctx, &request)
		}
		if err := queryRefusal(&answer.Response); err != nil {
			return nil, err
		}
		var res txtypes.SimulateResponse
		return &res, res.Unmarshal(answer.Response.Value)
	}
}
