package relayer

import (
	"context"

	sdk "github.com/cosmos/cosmos-sdk/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"

	credittypes "github.com/missive-zone/missive/x/credit/types"
	gaspricetypes "github.com/missive-zone/missive/x/gasprice/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// kind is one sort of work. Each has its own transactions, so one that fails holds up no other.
type kind int

const (
	receipts kind = iota
	packets
	timeouts
	cleanups
	refreshes
	versions
	claims
	numKinds
)

func (k kind) String() string {
	return [...]string{"receipts", "packets", "timeouts", "cleanups", "refreshes", "versions", "claims"}[k]
}

// The gas formula, before the chain's schedule adds to it. It covers credit transfers with
// room to spare; a simulation would double the chain's work, and cannot see the batches
// still in flight. Anything that costs more runs out of gas once, and is then simulated.
const (
	gasPerTx      = 200_000
	gasPerHeader  = 100_000
	gasPerByte    = 12
	gasPerStored  = 35 // for each byte of a packet that is forwarded
	gasPerPacket  = 60_000
	gasPerReceipt = 30_000
	gasPerTimeout = 50_000
	gasPerCleanup = 5_500
	gasPerPeer    = 50_000
	gasPerFee     = 15_000 // for each packet whose relay fee is held or paid
	gasPerPayee   = 80_000
)

// repeatedBytes is the size of a packet from which its proof leaves it out, where the target allows that.
const repeatedBytes = 4 << 10

// batch is one message, ready but for the client update that its proof needs.
type batch struct {
	msg   sdk.Msg // nil for a refresh
	ahead sdk.Msg // if set, goes before it
	count int
	end   uint64 // the first sequence after it
	gas   uint64
	// opaque is set if it holds packets whose cost the formula does not know.
	opaque bool
}

// build returns the first batches of a span, up to room of them, each with at most limit
// entries. After an error it still returns those that are whole.
func (v *view) build(ctx context.Context, k kind, span queuetypes.Span, limit, room int) ([]*batch, error) {
	var (
		b   *batch
		err error
	)
	switch k {
	case packets:
		return v.packetBatches(ctx, span, limit, room)
	case receipts:
		return v.receiptBatches(ctx, span, v.affordable(&queuetypes.MsgAcknowledge{}, limit, gasPerReceipt+gasPerFee), room)
	case timeouts:
		b, err = v.timeoutBatch(ctx, span, v.affordable(&queuetypes.MsgTimeout{}, limit, gasPerTimeout+gasPerFee))
	case cleanups:
		b, err = v.cleanupBatch(ctx, span)
	case versions:
		b, err = v.peerBatch(ctx)
	case claims:
		b, err = v.claimBatch(ctx, span, v.affordable(&queuetypes.MsgClaimFees{}, limit, gasPerFee+gasPerPayee))
	default:
		b = &batch{count: 1, end: span.End}
	}
	if b == nil {
		return nil, err
	}
	return []*batch{b}, err
}

// gasRoom is the gas that a batch's entries may take.
func (v *view) gasRoom() uint64 {
	const usualHeaderBytes = 4 << 10
	room, header := v.cfg.Batch.MaxGas-2*gasPerTx-2*gasPerHeader, v.prices.Charge(&clienttypes.MsgUpdateClient{})
	return room - min(room, v.prices.PerSignature+header.Flat+header.Part(0, 0, usualHeaderBytes))
}

// affordable returns how many of count entries fit in a message of one type.
func (v *view) affordable(of sdk.Msg, count int, gasEach uint64) int {
	const size = 64
	each := v.prices.Charge(of).Part(gasEach+size*gasPerByte, 1, size)
	return int(max(1, min(uint64(count), v.gasRoom()/each)))
}

func (v *view) packetBatches(ctx context.Context, span queuetypes.Span, limit, room int) ([]*batch, error) {
	name, charge := v.target.name(), v.prices.Charge(&queuetypes.MsgReceive{})
	if v.needsHorizon() {
		v.askProof(ctx, queuetypes.ConnectionKey(name))
	}
	return v.outEntries.batches(span, limit, room, queueReader[queuetypes.OutEntry]{
		sequence: func(entry *queuetypes.OutEntry) uint64 { return entry.Packet.Sequence },
		fetch: func(part queuetypes.Span) ([]queuetypes.OutEntry, error) {
			res, err := v.origin.queue.OutEntries(ctx, &queuetypes.QueryOutEntriesRequest{
				ChainId: name, From: part.First, Limit: uint32(part.Len()), MaxBytes: uint32(v.cfg.Batch.MaxBytes),
			})
			if err != nil {
				return nil, err
			}
			return res.Entries, nil
		},
		share: func(entry *queuetypes.OutEntry) (bytes, gas float64) {
			packet := &entry.Packet
			priced := charge.Part(v.packetGas(packet), 1+gaspricetypes.Items(packet), uint64(packet.Size()))
			return float64(entry.Size()) / float64(v.cfg.Batch.MaxBytes), float64(priced) / float64(max(1, v.gasRoom()))
		},
		expect: func(last uint64) { v.askProof(ctx, queuetypes.OutKey(name, last)) },
		seal:   func(entries []queuetypes.OutEntry) (*batch, error) { return v.packetBatch(ctx, entries) },
	})
}

func (v *view) packetBatch(ctx context.Context, entries []queuetypes.OutEntry) (*batch, error) {
	b := &batch{count: len(entries), end: entries[len(entries)-1].Packet.Sequence + 1}
	for i := range entries {
		packet := &entries[i].Packet
		b.gas += v.packetGas(packet)
		b.opaque = b.opaque || (packet.Destination == v.target.name() && packet.Type != credittypes.PacketType && !packet.IsControl())
	}
	proof, err := v.prove(ctx, queuetypes.OutKey(v.target.name(), b.end-1), true)
	if err != nil {
		return nil, err
	}
	if len(proof.Value) > repeatedBytes && v.targetEnd.Version >= queuetypes.Version2 {
		proof.Merkle = queuetypes.WithoutValue(proof.Merkle)
	}
	b.msg = queuetypes.NewMsgReceive(v.target.signer.Address(), v.origin.name(), entries, proof.Merkle, proof.Height)
	b.gas += uint64(len(proof.Merkle)) * gasPerByte
	return b, v.withHorizon(ctx, b)
}

func (v *view) packetGas(packet *queuetypes.Packet) uint64 {
	size := uint64(packet.Size())
	var results queuetypes.ResultData
	switch {
	case packet.Type == queuetypes.TypeResult && results.Unmarshal(packet.Data) == nil:
		return gasPerPacket + size*gasPerByte + uint64(len(results.Receipts))*gasPerReceipt
	case packet.Destination != v.target.name():
		return gasPerPacket + size*(gasPerByte+gasPerStored)
	default:
		return gasPerPacket + size*gasPerByte
	}
}

func (v *view) receiptBatches(ctx context.Context, span queuetypes.Span, limit, room int) ([]*batch, error) {
	name := v.target.name()
	return v.inEntries.batches(span, limit, room, queueReader[queuetypes.InEntry]{
		sequence: func(entry *queuetypes.InEntry) uint64 { return entry.Receipt.Sequence },
		fetch: func(part queuetypes.Span) ([]queuetypes.InEntry, error) {
			res, err := v.origin.queue.InEntries(ctx, &queuetypes.QueryInEntriesRequest{ChainId: name, From: part.First, Limit: uint32(part.Len())})
			if err != nil {
				return nil, err
			}
			return res.Entries, nil
		},
		share:  func(*queuetypes.InEntry) (bytes, gas float64) { return 0, 0 }, // The limit allows for both.
		expect: func(last uint64) { v.askProof(ctx, queuetypes.InKey(name, last)) },
		seal:   func(entries []queuetypes.InEntry) (*batch, error) { return v.receiptBatch(ctx, entries) },
	})
}

func (v *view) receiptBatch(ctx context.Context, entries []queuetypes.InEntry) (*batch, error) {
	b := &batch{count: len(entries), end: entries[len(entries)-1].Receipt.Sequence + 1}
	proof, err := v.prove(ctx, queuetypes.InKey(v.target.name(), b.end-1), true)
	if err != nil {
		return nil, err
	}
	msg := queuetypes.NewMsgAcknowledge(v.target.signer.Address(), v.origin.name(), entries, proof.Merkle, proof.Height)
	b.msg, b.gas = msg, uint64(b.count)*gasPerReceipt+uint64(msg.Size())*gasPerByte+v.feeGas(b.count)
	return b, nil
}

// timeoutBatch searches one page of the target's unreceived packets. Successive
// rounds take the pages in turn, so a long backlog costs no more than a short one.
func (v *view) timeoutBatch(ctx context.Context, span queuetypes.Span, limit int) (*batch, error) {
	header, err := v.block()
	if err != nil {
		return nil, err
	}
	res, err := v.target.queue.Expired(ctx, &queuetypes.QueryExpiredRequest{
		ChainId: v.origin.name(), From: max(span.First, v.expiredCursor),
		Height: v.origin.IBCHeight(v.height), Timestamp: uint64(header.Time.UnixNano()),
	})
	if err != nil {
		return nil, err
	}
	if len(res.Sequences) == 0 {
		v.expiredCursor = res.Next
		return nil, nil
	}
	sequences := res.Sequences[:min(limit, len(res.Sequences))]
	proof, err := v.prove(ctx, queuetypes.InKey(v.target.name(), sequences[0]), false)
	if err != nil {
		return nil, err
	}
	msg := &queuetypes.MsgTimeout{Signer: v.target.signer.Address(), ChainID: v.origin.name(), Sequences: sequences, Proof: proof.Merkle, ProofHeight: proof.Height}
	return &batch{
		msg: msg, count: len(sequences), end: sequences[len(sequences)-1] + 1,
		gas: uint64(len(sequences))*gasPerTimeout + uint64(msg.Size())*gasPerByte + v.feeGas(len(sequences)),
	}, nil
}

func (v *view) cleanupBatch(ctx context.Context, span queuetypes.Span) (*batch, error) {
	count := v.affordable(&queuetypes.MsgCleanup{}, int(min(span.Len(), queuetypes.MaxCleanup)), gasPerCleanup)
	last := span.First + uint64(count) - 1
	// A cleanup deletes the record by which a courier is paid.
	if v.originEnd.HeldFees > 0 && v.cleanupDue.steadyFor([2]uint64{span.First}) < claimPatience {
		waiting, err := unclaimed(ctx, v.origin, v.target, queuetypes.Span{First: span.First, End: last + 1})
		if err != nil || len(waiting) > 0 && waiting[0] == span.First {
			return nil, err
		}
		if len(waiting) > 0 {
			count, last = int(waiting[0]-span.First), waiting[0]-1
		}
	}
	proof, err := v.prove(ctx, queuetypes.OutKey(v.target.name(), last), false)
	if err != nil {
		return nil, err
	}
	msg := &queuetypes.MsgCleanup{Signer: v.target.signer.Address(), ChainID: v.origin.name(), Sequence: last, Proof: proof.Merkle, ProofHeight: proof.Height}
	return &batch{msg: msg, count: count, end: last + 1, gas: uint64(count)*gasPerCleanup + uint64(msg.Size())*gasPerByte}, nil
}
