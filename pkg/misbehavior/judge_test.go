package misbehavior

import (
	"crypto/sha256"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/testutil/payloads"
)

var (
	now    = time.Now()
	group  = payloads.Group("team")
	commit = payloads.Commit(group, []byte("add"), nil)
	judge  = Judge{
		Key: func(id uint32) ([]byte, bool) { return payloads.PublicKey(payloads.Key(id)), id == 100 || id == 200 },
		Chain: func(_ uint32, sequenceID uint64) (ChainEntry, error) {
			if sequenceID != 1 {
				return ChainEntry{}, ErrNoEntry
			}
			return ChainEntry{Client: commit, TimeNS: now.UnixNano(), TxHash: attested(1, 0, commit).TxHash}, nil
		},
	}
)

func signed(node uint32, sequenceID uint64, at time.Duration, client []byte) *envelope.Originator {
	return payloads.Originated(payloads.Key(node), envelope.Header{NodeID: node, SequenceID: sequenceID, TimeNS: now.Add(at).UnixNano()}, client)
}

func attested(sequenceID uint64, at time.Duration, client []byte) *envelope.Originator {
	return payloads.Originated(payloads.Key(100), envelope.Header{SequenceID: sequenceID, TimeNS: now.Add(at).UnixNano()}, client)
}

func text(s string) []byte { return payloads.Message(group, []byte(s), nil) }

func after(node uint32, sequenceID uint64) []byte {
	return payloads.Message(group, nil, envelope.Cursor{node: sequenceID})
}

func proofs() map[string]struct {
	report *Report
	want   Grade
} {
	first := signed(100, 1, 0, text("a"))
	unparsable := payloads.Must(envelope.ParseHeader(payloads.Must(envelope.Originate(payloads.Key(100), first.Header, []byte{0xff}))))
	stolen := payloads.Must(envelope.ParseOriginator(payloads.Must(envelope.Originate(payloads.Key(100), first.Header, payloads.Paid(payloads.Key("payer"), 200, text("a"))))))
	entry := payloads.Must(judge.Chain(0, 1))
	return map[string]struct {
		report *Report
		want   Grade
	}{
		"unresponsive":         {Liveness(Unresponsive, 100, time.Hour, &messageapi.QueryEnvelopesRequest{}), Hearsay},
		"slow":                 {Liveness(Slow, 100, time.Second, nil), Hearsay},
		"failed":               {Liveness(FailedRequest, 100, 0, &messageapi.PublishPayerEnvelopesRequest{}), Hearsay},
		"gap":                  {CheckOrder(first, signed(100, 3, 1, text("b")), now), Hearsay},
		"clock runs backwards": {CheckOrder(first, signed(100, 2, -1, text("b")), now), Proven},
		"clock far ahead":      {CheckOrder(nil, signed(100, 2, time.Hour, text("b")), now), Proven},
		"equivocation":         {CheckDuplicate(first, signed(100, 1, 0, text("b"))), Proven},
		"depends on itself":    {Safety(CausalOrdering, 100, signed(100, 5, 0, after(100, 6))), Proven},
		"cycle of two nodes":   {Safety(CausalOrdering, 100, signed(100, 5, 0, after(200, 9)), signed(200, 7, 0, after(100, 5))), Shared},
		"originated a commit":  {CheckPayload(signed(100, 1, 0, commit)), Proven},
		"originated rubbish":   {CheckPayload(unparsable), Proven},
		"another's envelope":   {CheckPayload(stolen), Proven},
		"doctored payload":     {CheckChain(100, attested(1, 0, payloads.Commit(group, []byte("remove"), nil)), entry), Proven},
		"doctored time":        {CheckChain(100, attested(1, 1, commit), entry), Proven},
		"entry not found":      {Safety(BlockchainInconsistency, 100, attested(2, 0, commit)), Hearsay},
	}
}

func TestJudgeGradesEvidence(t *testing.T) {
	for name, c := range proofs() {
		require.NotNil(t, c.report, name)
		finding, err := judge.Examine(c.report, now)
		require.NoError(t, err, name)
		require.Equal(t, c.want, finding.Grade, name)
	}
}

func TestHonestNodeCannotBeFramed(t *testing.T) {
	first, second := signed(100, 1, 0, text("a")), signed(100, 2, 0, after(100, 1))
	require.Nil(t, CheckOrder(nil, second, now))
	require.Nil(t, CheckOrder(first, second, now))
	require.Nil(t, CheckDuplicate(first, first))
	require.Nil(t, CheckPayload(first))
	require.Nil(t, FindCycle([]*envelope.Originator{first, second}))

	impostor := payloads.Originated(payloads.Key(200), first.Header, text("b"))
	justExpired := signed(100, 3, 2*time.Second, payloads.KeyPackage(payloads.Installation("phone"), now))
	oversized := Liveness(Slow, 100, 0, nil)
	oversized.ProtoReflect().SetUnknown(make([]byte, MaxLivenessBytes))
	for name, c := range map[string]struct {
		report *Report
		want   error
	}{
		"one envelope twice":          {Safety(DuplicateSequenceID, 100, first, first), ErrUnfounded},
		"two sequence ids":            {Safety(DuplicateSequenceID, 100, first, second), ErrUnfounded},
		"another's key":               {Safety(DuplicateSequenceID, 100, first, impostor), ErrForged},
		"another's log":               {Safety(DuplicateSequenceID, 100, first, signed(200, 1, 0, text("b"))), ErrForged},
		"a chain entry as its own":    {Safety(DuplicateSequenceID, 100, first, attested(1, 0, commit)), ErrMalformed},
		"order reversed by reporter":  {Safety(OutOfOrder, 100, second, first), ErrUnfounded},
		"valid payload":               {Safety(InvalidPayload, 100, first), ErrUnfounded},
		"key package timed to expire": {Safety(InvalidPayload, 100, justExpired), ErrUnfounded},
		"no cycle":                    {Safety(CausalOrdering, 100, first, second), ErrUnfounded},
		"another's cycle":             {Safety(CausalOrdering, 100, first, signed(200, 1, 0, after(200, 1))), ErrUnfounded},
		"true chain entry":            {Safety(BlockchainInconsistency, 100, attested(1, 0, commit)), ErrUnfounded},
		"another's attestation":       {Safety(BlockchainInconsistency, 200, attested(1, 1, commit)), ErrForged},
		"no evidence":                 {Safety(InvalidPayload, 100), ErrMalformed},
		"evidence of the wrong shape": {Safety(Slow, 100, first), ErrMalformed},
		"unknown kind":                {Safety(99, 100, first), ErrMalformed},
		"unknown node":                {Liveness(Slow, 300, 0, nil), ErrMalformed},
		"oversized":                   {oversized, ErrTooLarge},
	} {
		_, err := judge.Examine(c.report, now)
		require.ErrorIs(t, err, c.want, name)
	}

	liar := Safety(OutOfOrder, 100, first)
	liar.ReporterTimeNs = 1
	require.Equal(t, Hearsay, payloads.Must(judge.Examine(liar, now)).Grade)
}

func TestHostSignsItsReports(t *testing.T) {
	a, b := signed(100, 1, 0, text("a")), signed(100, 1, 0, text("b"))
	hosted := payloads.Must(Sign(payloads.Key(200), CheckDuplicate(a, b)))
	opened, err := Open(hosted, payloads.PublicKey(payloads.Key(200)))
	require.NoError(t, err)
	require.Equal(t, Fingerprint(CheckDuplicate(b, a)), Fingerprint(opened))

	hosted.UnsignedMisbehaviorReport[3] ^= 1
	_, err = Open(hosted, payloads.PublicKey(payloads.Key(200)))
	require.ErrorIs(t, err, ErrForged)
}

// FuzzExamine checks that no change to a report turns it against node 200, which signed nothing faulty.
func FuzzExamine(f *testing.F) {
	for _, c := range proofs() {
		f.Add(payloads.Must(c.report.MarshalVT()))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		r := new(Report)
		if r.UnmarshalVT(b) != nil {
			return
		}
		r.MisbehavingNodeId = 200
		finding, _ := judge.Examine(r, now)
		require.NotEqual(t, Proven, finding.Grade)
	})
}

func TestACommitByHashIsComparedByItsHash(t *testing.T) {
	large := payloads.Commit(group, make([]byte, envelope.MaxChainBytes), nil)
	served, hash := attested(1, 0, large), sha256.Sum256(large)
	void := payloads.Must(envelope.ParseHeader(payloads.Must(envelope.Attest(payloads.Key(100), served.Header, nil, served.TxHash))))
	entry := ChainEntry{Hash: hash[:], TimeNS: served.TimeNS, TxHash: served.TxHash}
	require.Nil(t, CheckPayload(signed(100, 1, 0, large)), "a node's log may hold its body")
	require.Nil(t, CheckChain(100, served, entry))
	require.NotNil(t, CheckChain(100, attested(1, 0, commit), entry))
	require.NotNil(t, CheckChain(100, void, entry))

	entry.Void = true
	require.Nil(t, CheckChain(100, served, entry))
	require.Nil(t, CheckChain(100, void, entry))
	require.NotNil(t, CheckChain(100, attested(1, 0, commit), entry))
}
