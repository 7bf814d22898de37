package envelope

import (
	"crypto/ecdsa"
	"fmt"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
)

// maxPayerOverhead bounds what a payer envelope adds to its client envelope.
// Its own fields take under 100 bytes; the rest is room for future ones.
const maxPayerOverhead = 1 << 10

// Payer is a parsed PayerEnvelope. Around a chain payload it has only Bytes and Client.
type Payer struct {
	// Bytes is its encoding.
	Bytes     []byte
	Client    Client
	Signature []byte
	// Target is the only node that may originate it.
	Target uint32
	// RetentionDays is not covered by Signature.
	RetentionDays uint32
}

// ParsePayer reads a PayerEnvelope and the client envelope inside it.
func ParsePayer(b []byte) (Payer, error) {
	var f fields
	if err := f.scan("payer envelope", b, "bbuu"); err != nil {
		return Payer{}, err
	}
	signature, err := unwrap("payer signature", f.bytes[2])
	if err != nil {
		return Payer{}, err
	}
	client, err := ParseClient(f.bytes[1])
	if err != nil {
		return Payer{}, err
	}
	return Payer{Bytes: b, Client: client, Signature: signature, Target: uint32(f.varint[3]), RetentionDays: uint32(f.varint[4])}, nil
}

// SignPayer returns the encoded payer envelope in which key promises to pay
// node target for an encoded client envelope.
func SignPayer(key *ecdsa.PrivateKey, client []byte, target, retentionDays uint32) ([]byte, error) {
	signature, err := PayerSignature(key, client, target)
	if err != nil {
		return nil, err
	}
	b := appendBytes(make([]byte, 0, len(client)+96), 1, client)
	b = appendWrapped(b, 2, signature)
	b = appendVarint(b, 3, uint64(target))
	return appendVarint(b, 4, uint64(retentionDays)), nil
}

// PayerSignature returns the signature inside the result of SignPayer.
func PayerSignature(key *ecdsa.PrivateKey, client []byte, target uint32) ([]byte, error) {
	return sign(key, payerDigest(target, client))
}

// Signer recovers the payer's address. A changed envelope gives another
// address rather than an error, so the caller decides who may pay.
func (p *Payer) Signer() (common.Address, error) {
	key, err := RecoverKey(payerDigest(p.Target, p.Client.Bytes), p.Signature)
	if err != nil {
		return common.Address{}, fmt.Errorf("payer: %w", err)
	}
	return common.BytesToAddress(crypto.Keccak256(key[1:])[12:]), nil
}

// Validate checks what node nodeID can check of a publish without its state
// (XIP-49 §3.3.4), apart from the signature, which is left to Signer.
func (p *Payer) Validate(nodeID uint32, now time.Time) error {
	return p.validate(nodeID, now, 0, false)
}

// ValidateLarge is Validate with the limits of a network that takes large commits.
func (p *Payer) ValidateLarge(nodeID uint32, now time.Time) error {
	return p.validate(nodeID, now, 0, true)
}

func (p *Payer) validate(nodeID uint32, now time.Time, slack time.Duration, large bool) error {
	if p.Target != nodeID {
		return fmt.Errorf("%w: the envelope is for node %d, not node %d", ErrTarget, p.Target, nodeID)
	}
	if days := p.RetentionDays; days != RetainForever && (days < MinRetentionDays || days > MaxRetentionDays) {
		return fmt.Errorf("%w: %d days is not from %d to %d", ErrRetention, days, MinRetentionDays, MaxRetentionDays)
	}
	if extra := len(p.Bytes) - len(p.Client.Bytes); extra > maxPayerOverhead {
		return fmt.Errorf("%w: the payer envelope adds %d bytes, and the limit is %d", ErrTooLarge, extra, maxPayerOverhead)
	}
	return p.Client.validate(now, slack, large)
}
