package broadcast

import (
	"context"
	"crypto/sha256"
	"fmt"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
)

// Headers by which a query asks for more than XIP-49 has. A node of version 1 ignores them.
const (
	// DigestsHeader asks for a Digest in place of each envelope. A node that gives
	// them repeats the header, and puts it on its answers to GetSyncCursor too.
	DigestsHeader = "missive-digests"
	// AwaitHeader names a sequence id of the one log that is queried, which the node first waits to serve.
	AwaitHeader = "missive-await"
)

// Digest names an entry of a log. It is the same on every node that has the same entry.
type Digest struct {
	Sequence uint64
	Hash     [sha256.Size]byte
}

// DigestOf covers all that a signature does.
func DigestOf(o *envelope.Originator) Digest { return Digest{o.SequenceID, sha256.Sum256(o.Unsigned)} }

// Encode returns an originator envelope without a signature, which has the hash in place of its payer envelope.
func (d Digest) Encode(originator uint32) []byte {
	// No generated encoder can fail.
	unsigned, _ := (&envelopes.UnsignedOriginatorEnvelope{OriginatorNodeId: originator, OriginatorSequenceId: d.Sequence, PayerEnvelopeBytes: d.Hash[:]}).MarshalVT()
	wire, _ := (&envelopes.OriginatorEnvelope{UnsignedOriginatorEnvelope: unsigned}).MarshalVT()
	return wire
}

// FetchDigests returns one page of the digests that a node has of a log, from after+1
// to last. They are its word, and prove nothing.
func FetchDigests(ctx context.Context, node messageapi.ReplicationApiClient, originator uint32, after, last uint64) ([]Digest, error) {
	var header metadata.MD
	res, err := node.QueryEnvelopes(metadata.AppendToOutgoingContext(ctx, DigestsHeader, "1"), rangeRequest(originator, after, last), grpc.Header(&header))
	if err != nil {
		return nil, err
	}
	var digests []Digest
	for _, m := range res.GetEnvelopes() {
		var unsigned envelopes.UnsignedOriginatorEnvelope
		if err := unsigned.UnmarshalVT(m.GetUnsignedOriginatorEnvelope()); err != nil {
			return nil, fmt.Errorf("%w: %w", ErrBadAnswer, err)
		}
		d := Digest{Sequence: unsigned.GetOriginatorSequenceId()}
		if unsigned.GetOriginatorNodeId() != originator || d.Sequence <= after || d.Sequence > last {
			break
		}
		if len(header.Get(DigestsHeader)) > 0 {
			copy(d.Hash[:], unsigned.GetPayerEnvelopeBytes())
		} else {
			d.Hash = sha256.Sum256(m.GetUnsignedOriginatorEnvelope())
		}
		digests, after = append(digests, d), d.Sequence
	}
	return digests, nil
}
