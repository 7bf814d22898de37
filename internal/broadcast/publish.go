package broadcast

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/associations"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
)

// MaxClockSkew is how far the stamp on an answer may be from the caller's clock (XIP-49 §3.3.4).
const MaxClockSkew = 30 * time.Minute

// Faults in the answer to a publish.
var (
	ErrBadAnswer = errors.New("the answer breaks the protocol")
	ErrClockSkew = fmt.Errorf("%w: its time is more than %s from this machine's", ErrBadAnswer, MaxClockSkew)
)

// MaxKeyPackageBytes bounds the envelope of a key package. The XMTP SDK asks
// for those of all new members in one call, so one padded package would keep
// the others from it. Real ones have under 2 KiB.
const MaxKeyPackageBytes = 8 << 10

// CheckKeyPackage refuses a key package whose envelope has more than that. It is
// a rule for publishing: what some node has originated stays valid.
func CheckKeyPackage(c *envelope.Client, envelopeBytes int) error {
	if c.Kind == envelope.KindKeyPackage && envelopeBytes > MaxKeyPackageBytes {
		return fmt.Errorf("%w: a key package of %d bytes, and the limit is %d", envelope.ErrTooLarge, envelopeBytes, MaxKeyPackageBytes)
	}
	return nil
}

// Preferred returns a topic's preferred node among those that are not excluded
// (XIP-49 §3.3.6). The nodes must be in order of id.
func Preferred[N comparable](t topic.Topic, nodes, excluded []N) (node N, ok bool) {
	if len(excluded) > 0 {
		nodes = slices.DeleteFunc(slices.Clone(nodes), func(n N) bool { return slices.Contains(excluded, n) })
	}
	if len(nodes) == 0 {
		return node, false
	}
	return nodes[t.Preferred(len(nodes))], true
}

// Pay returns the request in which payer asks node target to publish the envelopes.
func Pay(payer *ecdsa.PrivateKey, target, retentionDays uint32, clients []*envelope.Client) (*messageapi.PublishPayerEnvelopesRequest, error) {
	request := &messageapi.PublishPayerEnvelopesRequest{}
	for _, c := range clients {
		signature, err := envelope.PayerSignature(payer, c.Bytes, target)
		if err != nil {
			return nil, err
		}
		request.PayerEnvelopes = append(request.PayerEnvelopes, &envelopes.PayerEnvelope{
			UnsignedClientEnvelope: c.Bytes,
			PayerSignature:         &associations.RecoverableEcdsaSignature{Bytes: signature},
			TargetOriginator:       target,
			MessageRetentionDays:   retentionDays,
		})
	}
	return request, nil
}

// CheckAnswers is that of a Signatures which remembers nothing.
func CheckAnswers(request *messageapi.PublishPayerEnvelopesRequest, answers []*envelopes.OriginatorEnvelope, nodeKey []byte, held uint64) ([]*envelope.Originator, error) {
	return (*Signatures)(nil).CheckAnswers(request, answers, nodeKey, held)
}

// CheckAnswers applies XIP-49 §3.3.4 to the answer of the node with the given
// key. With ErrClockSkew it returns the offending envelope alone.
//
// Held is how far the node's log was known to reach before the publish. An
// answer within that is the first result of a resend, and may be of any age.
func (s *Signatures) CheckAnswers(request *messageapi.PublishPayerEnvelopesRequest, answers []*envelopes.OriginatorEnvelope, nodeKey []byte, held uint64) ([]*envelope.Originator, error) {
	return s.checkAnswers(request, answers, nodeKey, held, false)
}

// BodiesHeader on a publish of large commits asks a node to hold them in its
// log, and to leave their ordering to the caller.
const BodiesHeader = "missive-bodies"

// CheckBodies is CheckAnswers for such a publish.
func (s *Signatures) CheckBodies(request *messageapi.PublishPayerEnvelopesRequest, answers []*envelopes.OriginatorEnvelope, nodeKey []byte, held uint64) ([]*envelope.Originator, error) {
	return s.checkAnswers(request, answers, nodeKey, held, true)
}

func (s *Signatures) checkAnswers(request *messageapi.PublishPayerEnvelopesRequest, answers []*envelopes.OriginatorEnvelope, nodeKey []byte, held uint64, bodies bool) ([]*envelope.Originator, error) {
	if len(answers) != len(request.GetPayerEnvelopes()) {
		return nil, fmt.Errorf("%w: it has %d envelopes for %d", ErrBadAnswer, len(answers), len(request.GetPayerEnvelopes()))
	}
	restore(request, answers)
	checked := make([]*envelope.Originator, len(answers))
	for i, sent := range request.GetPayerEnvelopes() {
		o, err := envelope.OriginatorFromProto(answers[i])
		if err == nil {
			err = s.Verify(o, nodeKey)
		}
		if err != nil {
			return nil, fmt.Errorf("%w: %w", ErrBadAnswer, err)
		}
		p, resend := &o.Payer, o.SequenceID <= held
		same := o.NodeID == sent.GetTargetOriginator() && p.Target == o.NodeID && bytes.Equal(p.Signature, sent.GetPayerSignature().GetBytes()) &&
			(resend || p.RetentionDays == sent.GetMessageRetentionDays())
		if !same && !envelope.IsChain(o.NodeID) {
			return nil, fmt.Errorf("%w: it holds another payer envelope than was sent", ErrBadAnswer)
		}
		if err := checkAnswer(sent.GetUnsignedClientEnvelope(), o, bodies); err != nil && (!resend || !errors.Is(err, ErrClockSkew)) {
			return []*envelope.Originator{o}, err
		}
		checked[i] = o
	}
	return checked, nil
}

// CheckAnswer checks that o holds the client envelope that was sent, in the right log and with a plausible time.
func CheckAnswer(sent []byte, o *envelope.Originator) error { return checkAnswer(sent, o, false) }

func checkAnswer(sent []byte, o *envelope.Originator, body bool) error {
	log, onChain := o.Payer.Client.ChainOriginator()
	switch onChain = onChain && !body; {
	case !sameContent(sent, &o.Payer.Client):
		return fmt.Errorf("%w: it holds another client envelope than was sent", ErrBadAnswer)
	case onChain != envelope.IsChain(o.NodeID) || (onChain && log != o.NodeID):
		return fmt.Errorf("%w: originator %d cannot hold a %s", ErrBadAnswer, o.NodeID, o.Payer.Client.Kind)
	// The chain answers a resend with the first result, however old that is.
	case time.Until(o.Time()) > MaxClockSkew, !onChain && time.Since(o.Time()) > MaxClockSkew:
		return ErrClockSkew
	default:
		return nil
	}
}

// sameContent follows the chain, to which an identity update is the same
// whatever unsigned envelope someone has put around it.
func sameContent(sent []byte, held *envelope.Client) bool {
	if held.Kind != envelope.KindIdentityUpdate {
		return bytes.Equal(sent, held.Bytes)
	}
	c, err := envelope.ParseClient(sent)
	return err == nil && c.Kind == held.Kind && bytes.Equal(c.Topic, held.Topic) && bytes.Equal(c.Payload, held.Payload)
}

// Fetch returns one entry of a log as a node serves it, unverified, or nil if the node lacks it.
func Fetch(ctx context.Context, node messageapi.ReplicationApiClient, originator uint32, sequenceID uint64) (*envelope.Originator, error) {
	page, err := FetchRange(ctx, node, originator, sequenceID, sequenceID)
	if len(page) == 0 {
		return nil, err
	}
	return page[0], nil
}

// FetchRange is Fetch for the entries from first to last. It returns as many
// as one page holds, up to the first that the node lacks.
func FetchRange(ctx context.Context, node messageapi.ReplicationApiClient, originator uint32, first, last uint64) (page []*envelope.Originator, err error) {
	res, err := node.QueryEnvelopes(ctx, rangeRequest(originator, first-1, last))
	if err != nil {
		return nil, err
	}
	for i, m := range res.GetEnvelopes() {
		o, err := envelope.OriginatorFromProto(m)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", ErrBadAnswer, err)
		}
		if o.NodeID != originator || o.SequenceID != first+uint64(i) || o.SequenceID > last {
			break
		}
		page = append(page, o)
	}
	return page, nil
}

func rangeRequest(originator uint32, after, last uint64) *messageapi.QueryEnvelopesRequest {
	return &messageapi.QueryEnvelopesRequest{
		Query: &messageapi.EnvelopesQuery{OriginatorNodeIds: []uint32{originator}, LastSeen: envelope.Cursor{originator: after}.Proto()},
		Limit: uint32(min(last-after, math.MaxUint32)),
	}
}

// IsRefusal reports whether err is a node's considered answer to a request,
// rather than a sign that something is wrong with the node.
func IsRefusal(err error) bool {
	switch status.Code(err) {
	case codes.InvalidArgument, codes.FailedPrecondition, codes.Aborted, codes.AlreadyExists, codes.NotFound,
		codes.OutOfRange, codes.PermissionDenied, codes.Unauthenticated, codes.ResourceExhausted:
		return true
	default:
		return false
	}
}
