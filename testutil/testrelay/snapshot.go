package testrelay

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/cosmos/cosmos-sdk/baseapp"
	sdk "github.com/cosmos/cosmos-sdk/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	host "github.com/cosmos/ibc-go/v8/modules/core/24-host"
	"github.com/cosmos/ibc-go/v8/modules/core/exported"

	"github.com/missive-zone/missive/testutil/testchain"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// Snapshot builds messages for one chain from the state of another at one
// height. It stays usable while both move on, like a slow relayer.
type Snapshot struct {
	// Update gives the header to the target's client. Deliver it before, or with, the other messages.
	Update sdk.Msg
	// Work is what was waiting when the snapshot was taken.
	Work queuetypes.Work
	// Height is the header's height.
	Height clienttypes.Height

	from, to *testchain.Chain
	time     time.Time
	state    queuetypes.QueryClient
	// restarts: the origin has shut down. waiting: the target may hold a packet back for a receipt that the origin lacks.
	restarts, waiting bool
}

// Take commits a block on from, whose header covers all its state so far.
func Take(from, to *testchain.Chain) (*Snapshot, error) {
	origin, target, err := bothEnds(from, to)
	if err != nil {
		return nil, err
	}
	s := &Snapshot{Work: queuetypes.PendingWork(&origin, &target), from: from, to: to}
	s.restarts = origin.State == queuetypes.StateShutDown
	s.waiting = target.InNext < target.HorizonPackets && origin.InNext < target.HorizonReceipts && target.OutHead < target.HorizonReceipts
	if s.Update, err = to.UpdateClientMsg(target.ClientID, from); err != nil {
		return nil, err
	}
	s.Height, s.time = from.IBCHeight(from.Height()), from.Time()
	s.state, err = queriesAt(from, from.Height()-1)
	return s, err
}

// Prove proves a key of the origin's queue store.
func (s *Snapshot) Prove(key []byte) (testchain.Proof, error) {
	return s.from.Prove(queuetypes.StoreKey, key, int64(s.Height.RevisionHeight))
}

// Msgs returns the waiting messages of the given kinds, without Update, with up
// to limit entries each (0 means a full batch).
func (s *Snapshot) Msgs(kinds Kind, limit int) ([]sdk.Msg, error) {
	most := uint64(cmp.Or(limit, queuetypes.MaxBatch))
	var msgs []sdk.Msg
	var err error
	add := func(msg sdk.Msg, buildErr error) { msgs, err = append(msgs, msg), cmp.Or(err, buildErr) }

	// Receipts go first: one may raise the credit that a packet behind it uses.
	if span := s.Work.Receipts; kinds&Receipts != 0 && span.Len() > 0 {
		add(s.Acknowledge(span.First, span.First+min(span.Len(), most)-1))
	}
	if span := s.Work.Packets; kinds&Packets != 0 && span.Len() > 0 {
		if s.waiting {
			add(s.Peer())
		}
		add(s.Receive(span.First, span.First+min(span.Len(), most)-1))
		if s.restarts {
			// After a fork the receipts may answer another branch, which the shutdown packet tells the target.
			slices.Reverse(msgs)
		}
	}
	if kinds&Timeouts != 0 {
		sequences, err := expired(s.from, s.to, s.Work, int64(s.Height.RevisionHeight), s.time)
		if err != nil {
			return nil, err
		}
		if len(sequences) > 0 {
			add(s.Timeout(sequences[:min(len(sequences), int(most))]...))
		}
	}
	if kinds&Cleanups != 0 && s.Work.Cleanup != 0 {
		add(s.Cleanup(s.Work.Cleanup))
	}
	return msgs, err
}

// Receive relays the packets from first to last, or as many as one query returns.
func (s *Snapshot) Receive(first, last uint64) (*queuetypes.MsgReceive, error) {
	page, err := s.state.OutEntries(context.Background(),
		&queuetypes.QueryOutEntriesRequest{ChainId: Name(s.to), From: first, Limit: uint32(last - first + 1)})
	if err != nil {
		return nil, err
	}
	proof, err := s.Prove(queuetypes.OutKey(Name(s.to), first+uint64(len(page.Entries))-1))
	return queuetypes.NewMsgReceive(testchain.Relayer.String(), Name(s.from), page.Entries, proof.Bytes, s.Height), err
}

// Acknowledge relays the receipts from first to last.
func (s *Snapshot) Acknowledge(first, last uint64) (*queuetypes.MsgAcknowledge, error) {
	page, err := s.state.InEntries(context.Background(),
		&queuetypes.QueryInEntriesRequest{ChainId: Name(s.to), From: first, Limit: uint32(last - first + 1)})
	if err != nil {
		return nil, err
	}
	proof, err := s.Prove(queuetypes.InKey(Name(s.to), last))
	return queuetypes.NewMsgAcknowledge(testchain.Relayer.String(), Name(s.from), page.Entries, proof.Bytes, s.Height), err
}

// Timeout names packets that the target sent, whether or not they have expired.
func (s *Snapshot) Timeout(sequences ...uint64) (*queuetypes.MsgTimeout, error) {
	proof, err := s.Prove(queuetypes.InKey(Name(s.to), sequences[0]))
	return &queuetypes.MsgTimeout{
		Signer: testchain.Relayer.String(), ChainID: Name(s.from), Sequences: sequences, Proof: proof.Bytes, ProofHeight: s.Height,
	}, err
}

// Cleanup asks the target to delete its receipts up to sequence, whether or not it may.
func (s *Snapshot) Cleanup(sequence uint64) (*queuetypes.MsgCleanup, error) {
	proof, err := s.Prove(queuetypes.OutKey(Name(s.to), sequence))
	return &queuetypes.MsgCleanup{
		Signer: testchain.Relayer.String(), ChainID: Name(s.from), Sequence: sequence, Proof: proof.Bytes, ProofHeight: s.Height,
	}, err
}

// Peer carries the origin's record of the target, or the proof that it has none.
func (s *Snapshot) Peer() (*queuetypes.MsgProvePeer, error) {
	proof, err := s.Prove(queuetypes.ConnectionKey(Name(s.to)))
	return &queuetypes.MsgProvePeer{
		Signer: testchain.Relayer.String(), ChainID: Name(s.from), Connection: queuetypes.ProvenValue{Value: proof.Value, Proof: proof.Bytes}, ProofHeight: s.Height,
	}, err
}

// Claim carries the origin's records of who delivered the target's packets.
func (s *Snapshot) Claim() (*queuetypes.MsgClaimFees, error) {
	page, err := s.state.Couriers(context.Background(), &queuetypes.QueryCouriersRequest{ChainId: Name(s.to), Limit: queuetypes.MaxClaims})
	if err != nil {
		return nil, err
	}
	msg := &queuetypes.MsgClaimFees{Signer: testchain.Relayer.String(), ChainID: Name(s.from), ProofHeight: s.Height}
	for _, courier := range page.Couriers {
		proof, err := s.Prove(queuetypes.CourierKey(Name(s.to), courier.Last))
		if err != nil {
			return nil, err
		}
		msg.Couriers = append(msg.Couriers, queuetypes.ProvenValue{Value: proof.Value, Proof: proof.Bytes})
	}
	return msg, nil
}

// Introduce carries the origin's record of a third chain.
func (s *Snapshot) Introduce(chainID string) (*queuetypes.MsgIntroduceChain, error) {
	status, err := s.state.Status(context.Background(), &queuetypes.QueryStatusRequest{ChainId: chainID})
	if err != nil {
		return nil, err
	}
	prove := func(store string, key []byte) queuetypes.ProvenValue {
		proof, proveErr := s.from.Prove(store, key, int64(s.Height.RevisionHeight))
		err = cmp.Or(err, proveErr)
		return queuetypes.ProvenValue{Value: proof.Value, Proof: proof.Bytes}
	}
	clientID := status.Connection.ClientID
	msg := &queuetypes.MsgIntroduceChain{
		Signer: testchain.Relayer.String(), HubChainID: Name(s.from), ChainID: chainID, ProofHeight: s.Height,
		Connection:     prove(queuetypes.StoreKey, queuetypes.ConnectionKey(chainID)),
		ClientState:    prove(exported.StoreKey, host.FullClientStateKey(clientID)),
		ConsensusState: prove(exported.StoreKey, host.FullConsensusStateKey(clientID, status.ClientHeight)),
	}
	return msg, err
}

// queriesAt reads the state that the block at height left.
func queriesAt(chain *testchain.Chain, height int64) (queuetypes.QueryClient, error) {
	store, err := chain.App.CommitMultiStore().CacheMultiStoreWithVersion(height)
	if err != nil {
		return nil, err
	}
	return queuetypes.NewQueryClient(&baseapp.QueryServiceTestHelper{
		GRPCQueryRouter: chain.App.GRPCQueryRouter(), Ctx: chain.Ctx().WithMultiStore(store),
	}), nil
}

// expired returns the target's packets that a header of the origin would time out.
func expired(from, to *testchain.Chain, work queuetypes.Work, height int64, at time.Time) ([]uint64, error) {
	if work.Unreceived.Len() == 0 {
		return nil, nil
	}
	response, err := queuetypes.NewQueryClient(to.Conn()).Expired(context.Background(), &queuetypes.QueryExpiredRequest{
		ChainId: Name(from), From: work.Unreceived.First, Height: from.IBCHeight(height), Timestamp: uint64(at.UnixNano()),
	})
	if err != nil {
		return nil, err
	}
	return response.Sequences, nil
}
