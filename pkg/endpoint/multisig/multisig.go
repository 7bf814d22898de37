// Package multisig signs and checks the instructions of a DVN that is run by a
// committee of secp256k1 keys, in the format of LayerZero's DVN multisig.
package multisig

import (
	"bytes"
	"crypto/ecdsa"
	"encoding/binary"
	"errors"
	"fmt"
	"math/big"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
)

const (
	// SignatureSize is the length of one signature: r, s and v.
	SignatureSize = crypto.SignatureLength
	// MaxSigners bounds a committee, and with it the cost of an instruction.
	MaxSigners = 64

	// recoveryOffset is what Ethereum adds to a recovery id to make v.
	recoveryOffset = 27
)

// The reasons for which a committee or its signatures are refused.
var (
	ErrCommittee       = errors.New("invalid committee")
	ErrSignature       = errors.New("invalid signatures")
	ErrDuplicateSigner = errors.New("signers repeat or are not in ascending order")
	ErrOutsider        = errors.New("signer is not in the committee")
)

// Instruction is what a committee signs.
type Instruction struct {
	// VID names the chain, so that a signature is good on one only.
	VID    uint32
	Target common.Address
	// Expiration is the Unix time from which the instruction is void.
	Expiration uint64
	CallData   []byte
}

// Hash returns the hash of VID (4) ‖ target (20) ‖ expiration (32) ‖ call data.
func (in Instruction) Hash() packet.Hash {
	var expiration [32]byte
	binary.BigEndian.PutUint64(expiration[24:], in.Expiration)
	return packet.Keccak(binary.BigEndian.AppendUint32(nil, in.VID), in.Target[:], expiration[:], in.CallData)
}

// digest applies the EIP-191 prefix, so that ordinary Ethereum wallets can sign.
func digest(hash packet.Hash) []byte {
	return crypto.Keccak256([]byte("\x19Ethereum Signed Message:\n32"), hash[:])
}

// Sign returns one member's signature of an instruction's hash.
func Sign(hash packet.Hash, key *ecdsa.PrivateKey) ([]byte, error) {
	signature, err := crypto.Sign(digest(hash), key)
	if err != nil {
		return nil, err
	}
	signature[crypto.RecoveryIDOffset] += recoveryOffset
	return signature, nil
}

// Recover returns the address that made one signature. It refuses a high s,
// so that nobody can turn a signature into a second valid one.
func Recover(hash packet.Hash, signature []byte) (common.Address, error) {
	if len(signature) != SignatureSize {
		return common.Address{}, fmt.Errorf("%w: one has %d bytes, got %d", ErrSignature, SignatureSize, len(signature))
	}
	raw := bytes.Clone(signature)
	raw[crypto.RecoveryIDOffset] -= recoveryOffset
	r, s := new(big.Int).SetBytes(raw[:32]), new(big.Int).SetBytes(raw[32:64])
	if !crypto.ValidateSignatureValues(raw[crypto.RecoveryIDOffset], r, s, true) {
		return common.Address{}, fmt.Errorf("%w: s must be low and v must be 27 or 28", ErrSignature)
	}
	key, err := crypto.SigToPub(digest(hash), raw)
	if err != nil {
		return common.Address{}, fmt.Errorf("%w: no key can be recovered", ErrSignature)
	}
	return crypto.PubkeyToAddress(*key), nil
}

// Join concatenates signatures in the order that Committee.Verify requires.
func Join(hash packet.Hash, signatures [][]byte) ([]byte, error) {
	type signed struct {
		by        common.Address
		signature []byte
	}
	all := make([]signed, len(signatures))
	for i, signature := range signatures {
		by, err := Recover(hash, signature)
		if err != nil {
			return nil, err
		}
		all[i] = signed{by, signature}
	}
	slices.SortFunc(all, func(a, b signed) int { return a.by.Cmp(b.by) })
	var joined []byte
	for _, s := range all {
		joined = append(joined, s.signature...)
	}
	return joined, nil
}

// Committee is a set of signers and how many of them must agree.
type Committee struct {
	Signers []common.Address
	Quorum  int
}

// Validate checks that the signers are distinct, not zero, and can reach the quorum.
func (c Committee) Validate() error {
	if len(c.Signers) > MaxSigners {
		return fmt.Errorf("%w: %d signers, the limit is %d", ErrCommittee, len(c.Signers), MaxSigners)
	}
	if c.Quorum < 1 || c.Quorum > len(c.Signers) {
		return fmt.Errorf("%w: quorum %d with %d signers", ErrCommittee, c.Quorum, len(c.Signers))
	}
	for i, signer := range c.Signers {
		if signer == (common.Address{}) || slices.Contains(c.Signers[:i], signer) {
			return fmt.Errorf("%w: signer %s is zero or repeated", ErrCommittee, signer)
		}
	}
	return nil
}

// Verify checks that signatures holds exactly a quorum of members' signatures
// of hash, in ascending order of address.
func (c Committee) Verify(hash packet.Hash, signatures []byte) error {
	if c.Quorum < 1 || len(signatures) != c.Quorum*SignatureSize {
		return fmt.Errorf("%w: a quorum of %d takes %d bytes, got %d", ErrSignature, c.Quorum, c.Quorum*SignatureSize, len(signatures))
	}
	var previous common.Address
	for signature := range slices.Chunk(signatures, SignatureSize) {
		signer, err := Recover(hash, signature)
		switch {
		case err != nil:
			return err
		case signer.Cmp(previous) <= 0:
			return fmt.Errorf("%w: %s", ErrDuplicateSigner, signer)
		case !slices.Contains(c.Signers, signer):
			return fmt.Errorf("%w: %s", ErrOutsider, signer)
		}
		previous = signer
	}
	return nil
}
