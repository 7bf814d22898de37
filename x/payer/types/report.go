package types

import (
	"bytes"
	"crypto/ecdsa"
	"encoding/binary"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/fee"
)

// reportLabel keeps a node's signature over a report from passing for any other.
const reportLabel = "usage-report|"

// Validate checks the report's form.
func (r *Report) Validate() error {
	switch {
	case r.FirstSequence == 0 || r.LastSequence < r.FirstSequence:
		return ErrInvalidReport.Wrapf("%d to %d is not a range of sequence ids", r.FirstSequence, r.LastSequence)
	case len(r.Usage) > MaxWideReportPayers:
		return ErrInvalidReport.Wrapf("it has %d payers, and the limit is %d", len(r.Usage), MaxWideReportPayers)
	}
	if err := r.Traffic.validate(); err != nil {
		return err
	}
	room := r.LastSequence - r.FirstSequence + 1
	for i, usage := range r.Usage {
		payer, err := ParsePayer(usage.Payer)
		switch {
		case err != nil:
			return err
		case usage.Payer != FormatPayer(payer) || i > 0 && usage.Payer <= r.Usage[i-1].Payer:
			return ErrInvalidReport.Wrap("payers must be in lowercase, in order and listed once")
		case usage.Envelopes == 0 || usage.Envelopes > room:
			return ErrInvalidReport.Wrapf("%d envelopes of %s do not fit the range", usage.Envelopes, usage.Payer)
		}
		room -= usage.Envelopes
	}
	return nil
}

// Digest returns what nodes sign for a valid report on one chain.
func (r *Report) Digest(chainID string) common.Hash {
	b := []byte(reportLabel)
	put := func(values ...uint64) {
		for _, value := range values {
			b = binary.BigEndian.AppendUint64(b, value)
		}
	}
	put(uint64(len(chainID)))
	b = append(b, chainID...)
	put(uint64(r.Originator), r.FirstSequence, r.LastSequence, uint64(r.Traffic.Minute))
	put(r.Traffic.Counts...)
	for _, usage := range r.Usage {
		b = append(b, usage.Payer...)
		put(usage.Fee, usage.Envelopes)
	}
	return crypto.Keccak256Hash(b)
}

// SignReport signs a report's digest as a node.
func SignReport(nodeID uint32, key *ecdsa.PrivateKey, digest common.Hash) (NodeSignature, error) {
	signature, err := crypto.Sign(digest[:], key)
	return NodeSignature{NodeId: nodeID, Signature: signature}, err
}

// Verify checks the signature against the node's 65-byte key.
func (s NodeSignature) Verify(publicKey []byte, digest common.Hash) error {
	signer, err := envelope.RecoverKey(digest, s.Signature)
	if err != nil || !bytes.Equal(signer, publicKey) {
		return ErrInvalidSignature.Wrapf("node %d did not sign this report", s.NodeId)
	}
	return nil
}

// Majority returns how many of the enabled nodes must sign a report.
func Majority(enabled int) int { return enabled/2 + 1 }

// CheckFollows refuses a report that does not start right after the cursor.
func (r *Report) CheckFollows(settled uint64) error {
	switch {
	case r.FirstSequence <= settled:
		return ErrOverlap.Wrapf("it starts at %d, and the log of node %d is settled up to %d", r.FirstSequence, r.Originator, settled)
	case r.FirstSequence != settled+1:
		return ErrGap.Wrapf("it starts at %d, and the log of node %d is settled only up to %d", r.FirstSequence, r.Originator, settled)
	}
	return nil
}

// NewTraffic returns traffic in its stored form.
func NewTraffic(traffic fee.Traffic) Traffic {
	return Traffic{Minute: traffic.Minute, Counts: traffic.Counts[:]}
}

// Meter returns the traffic in the form that prices envelopes.
func (t Traffic) Meter() fee.Traffic {
	traffic := fee.Traffic{Minute: t.Minute}
	copy(traffic.Counts[:], t.Counts)
	return traffic
}

func (t Traffic) validate() error {
	if t.Minute < 0 || len(t.Counts) != fee.TrafficMinutes {
		return ErrInvalidReport.Wrapf("traffic needs a minute and %d counts", fee.TrafficMinutes)
	}
	return nil
}
