// Package misbehavior builds, signs and judges reports against broadcast nodes
// (XIP-49 §3.2.7).
package misbehavior

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/sha256"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
	"google.golang.org/protobuf/proto"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/xmtppb/associations"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
)

// Report is one accusation.
type Report = messageapi.UnsignedMisbehaviorReport

// Kind is what a node is accused of.
type Kind = messageapi.Misbehavior

// The three failures of liveness, then the five of safety.
const (
	Unresponsive            = messageapi.Misbehavior_MISBEHAVIOR_UNRESPONSIVE_NODE
	Slow                    = messageapi.Misbehavior_MISBEHAVIOR_SLOW_NODE
	FailedRequest           = messageapi.Misbehavior_MISBEHAVIOR_FAILED_REQUEST
	OutOfOrder              = messageapi.Misbehavior_MISBEHAVIOR_OUT_OF_ORDER
	DuplicateSequenceID     = messageapi.Misbehavior_MISBEHAVIOR_DUPLICATE_SEQUENCE_ID
	CausalOrdering          = messageapi.Misbehavior_MISBEHAVIOR_CAUSAL_ORDERING
	InvalidPayload          = messageapi.Misbehavior_MISBEHAVIOR_INVALID_PAYLOAD
	BlockchainInconsistency = messageapi.Misbehavior_MISBEHAVIOR_BLOCKCHAIN_INCONSISTENCY
)

// Limits on a report.
const (
	// MaxBytes leaves room for two messages of the largest size.
	MaxBytes = 2*envelope.MaxBytes + 1<<20
	// MaxLargeBytes does so for two large commits, and bounds every report.
	MaxLargeBytes = 2*envelope.MaxLargeBytes + 1<<20
	// MaxLivenessBytes bounds a report that proves nothing.
	MaxLivenessBytes = 64 << 10
	// MaxSubmittableBytes bounds a report whose evidence fits a transaction.
	MaxSubmittableBytes = 730_000
	// MaxEnvelopes bounds the evidence, and with it the length of a cycle.
	MaxEnvelopes = 16
	// MaxClockLead is how far ahead a node may stamp an envelope.
	MaxClockLead = 5 * time.Minute
)

// Reasons to refuse a report.
var (
	ErrMalformed = errors.New("malformed report")
	ErrTooLarge  = errors.New("report too large")
	ErrForged    = errors.New("forged report")
	ErrUnfounded = errors.New("the evidence shows no fault")
	// ErrUnknownNode is also an ErrMalformed. It may only mean that the judge's registry is out of date.
	ErrUnknownNode = fmt.Errorf("%w: the node is not registered", ErrMalformed)
)

// IsWorthless reports whether err is one of the reasons to refuse a report.
func IsWorthless(err error) bool {
	return errors.Is(err, ErrMalformed) || errors.Is(err, ErrTooLarge) || errors.Is(err, ErrForged) || errors.Is(err, ErrUnfounded)
}

// Name returns a kind's name for people, such as "duplicate-sequence-id".
func Name(kind Kind) string {
	return strings.ReplaceAll(strings.ToLower(strings.TrimPrefix(kind.String(), "MISBEHAVIOR_")), "_", "-")
}

// IsLiveness reports whether kind is about a node's answers rather than its log.
func IsLiveness(kind Kind) bool { return kind >= Unresponsive && kind <= FailedRequest }

// Liveness returns a report of a call that went badly. It attaches request if
// that is a subscription, query or publish that fits the limit.
func Liveness(kind Kind, nodeID uint32, elapsed time.Duration, request proto.Message) *Report {
	failure := &messageapi.LivenessFailure{ResponseTimeNs: uint32(min(max(elapsed, 0), math.MaxUint32))}
	if proto.Size(request) <= MaxLivenessBytes/2 {
		switch r := proto.Clone(request).(type) {
		case *messageapi.SubscribeEnvelopesRequest:
			failure.Request = &messageapi.LivenessFailure_Subscribe{Subscribe: r}
		case *messageapi.QueryEnvelopesRequest:
			failure.Request = &messageapi.LivenessFailure_Query{Query: r}
		case *messageapi.PublishPayerEnvelopesRequest:
			failure.Request = &messageapi.LivenessFailure_Publish{Publish: r}
		}
	}
	report := newReport(kind, nodeID)
	report.Failure = &messageapi.UnsignedMisbehaviorReport_Liveness{Liveness: failure}
	return report
}

// Safety returns a report that holds envelopes as evidence.
func Safety(kind Kind, nodeID uint32, evidence ...*envelope.Originator) *Report {
	failure := &messageapi.SafetyFailure{}
	for _, o := range evidence {
		failure.Envelopes = append(failure.Envelopes, o.Proto())
	}
	report := newReport(kind, nodeID)
	report.Failure = &messageapi.UnsignedMisbehaviorReport_Safety{Safety: failure}
	return report
}

// Trim returns a copy of a report without the unknown fields that anybody could
// have added to it or to its evidence, where no signature covers them.
func Trim(r *Report) (*Report, error) {
	b, err := r.MarshalVT()
	trimmed := new(Report)
	if err == nil {
		err = proto.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(b, trimmed)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return trimmed, nil
}

func newReport(kind Kind, nodeID uint32) *Report {
	return &Report{ReporterTimeNs: uint64(time.Now().UnixNano()), MisbehavingNodeId: nodeID, Type: kind}
}

// Fingerprint is equal for two reports of one fault, whoever made them and
// however they arranged the evidence.
func Fingerprint(r *Report) [sha256.Size]byte {
	text := fmt.Appendf(nil, "%d/%d/", r.GetType(), r.GetMisbehavingNodeId())
	if liveness := r.GetLiveness(); liveness != nil {
		text = fmt.Appendf(text, "%d/%d/%t", r.GetReporterTimeNs(), liveness.GetResponseTimeNs(), r.GetSubmittedByNode())
	}
	var hashes [][]byte
	for _, e := range r.GetSafety().GetEnvelopes() {
		hash := sha256.Sum256(e.GetUnsignedOriginatorEnvelope())
		hashes = append(hashes, hash[:])
	}
	slices.SortFunc(hashes, bytes.Compare)
	return sha256.Sum256(append(text, bytes.Join(slices.CompactFunc(hashes, bytes.Equal), nil)...))
}

func digest(unsigned []byte) common.Hash {
	return crypto.Keccak256Hash([]byte("misbehavior|"), unsigned)
}

// Sign returns a report as the node with the given key hosts it.
func Sign(key *ecdsa.PrivateKey, r *Report) (*messageapi.MisbehaviorReport, error) {
	unsigned, err := r.MarshalVT()
	if err != nil {
		return nil, fmt.Errorf("encode report: %w", err)
	}
	signature, err := crypto.Sign(digest(unsigned).Bytes(), key)
	if err != nil {
		return nil, fmt.Errorf("sign report: %w", err)
	}
	return &messageapi.MisbehaviorReport{
		UnsignedMisbehaviorReport: unsigned,
		Signature:                 &associations.RecoverableEcdsaSignature{Bytes: signature},
	}, nil
}

// Open returns the report inside hosted, if the node with the given 65-byte public key signed it.
func Open(hosted *messageapi.MisbehaviorReport, hostKey []byte) (*Report, error) {
	signer, err := envelope.RecoverKey(digest(hosted.GetUnsignedMisbehaviorReport()), hosted.GetSignature().GetBytes())
	if err != nil || !bytes.Equal(signer, hostKey) {
		return nil, fmt.Errorf("%w: its host did not sign it", ErrForged)
	}
	r := new(Report)
	if err := r.UnmarshalVT(hosted.GetUnsignedMisbehaviorReport()); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return r, nil
}
