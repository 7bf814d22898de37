package envelope

import (
	"bytes"
	"crypto/ecdsa"
	"fmt"
	"time"

	"github.com/ethereum/go-ethereum/common"
)

// stampSlack is how far a stamp may lie from the moment at which the node
// validated. Without it, a key package timed to expire between the two would
// make an honest node look guilty.
const stampSlack = 10 * time.Minute

// Header is what an originator adds to a payer envelope.
type Header struct {
	NodeID     uint32
	SequenceID uint64
	// TimeNS is in nanoseconds since 1970.
	TimeNS int64
	// BaseFee and CongestionFee are in millionths of the smallest coin.
	BaseFee, CongestionFee uint64
	// Expiry is in seconds since 1970.
	Expiry uint64
}

// Time returns TimeNS as a time.
func (h Header) Time() time.Time { return time.Unix(0, h.TimeNS) }

// Originator is a parsed OriginatorEnvelope.
type Originator struct {
	Header
	// Bytes is its encoding, and Unsigned the part that Signature covers.
	Bytes, Unsigned []byte
	// Payer has only its Bytes after ParseHeader.
	Payer Payer
	// Signature is the originator's or, on a chain payload, the serving node's.
	Signature []byte
	// TxHash names the transaction that carried a chain payload.
	TxHash []byte
}

// ParseOriginator reads all three layers of an OriginatorEnvelope.
func ParseOriginator(b []byte) (*Originator, error) {
	o, err := ParseHeader(b)
	if err != nil {
		return nil, err
	}
	if o.Payer, err = ParsePayer(o.Payer.Bytes); err != nil {
		return nil, err
	}
	return o, nil
}

// ParseHeader reads the outer layer alone. That is enough to tell who signed
// an envelope and where it stands in its log, whatever it holds.
func ParseHeader(b []byte) (*Originator, error) {
	var outer, f fields
	if err := outer.scan("originator envelope", b, "bbb"); err != nil {
		return nil, err
	}
	if err := f.scan("unsigned originator envelope", outer.bytes[1], "uvvbvvv"); err != nil {
		return nil, err
	}
	o := &Originator{
		Header: Header{
			NodeID: uint32(f.varint[1]), SequenceID: f.varint[2], TimeNS: int64(f.varint[3]),
			BaseFee: f.varint[5], CongestionFee: f.varint[6], Expiry: f.varint[7],
		},
		Bytes: b, Unsigned: outer.bytes[1], Payer: Payer{Bytes: f.bytes[4]},
	}
	proof, err := outer.oneOf("proof", 2, 3)
	if err != nil {
		return nil, err
	}
	if IsChain(o.NodeID) != (proof == 3) {
		return nil, malformed("it has the wrong kind of proof for originator %d", o.NodeID)
	}
	wrapped := outer.bytes[proof]
	if IsChain(o.NodeID) {
		var chain fields
		if err := chain.scan("blockchain proof", wrapped, "bb"); err != nil {
			return nil, err
		}
		o.TxHash, wrapped = chain.bytes[1], chain.bytes[2]
	}
	if o.Signature, err = unwrap("signature", wrapped); err != nil {
		return nil, err
	}
	return o, nil
}

// Originate returns the encoded originator envelope in which a node signs an
// encoded payer envelope into its log. The same arguments give the same bytes.
func Originate(key *ecdsa.PrivateKey, h Header, payer []byte) ([]byte, error) {
	b, unsigned := h.encode(payer, 0)
	signature, err := sign(key, originatorDigest(unsigned))
	if err != nil {
		return nil, err
	}
	return appendWrapped(b, 2, signature), nil
}

// Attest returns the encoded originator envelope in which a node vouches that
// transaction txHash put an encoded client envelope into one of the chain's logs.
func Attest(key *ecdsa.PrivateKey, h Header, client, txHash []byte) ([]byte, error) {
	b, unsigned := h.encode(appendBytes(make([]byte, 0, sizeBytes(len(client))), 1, client), len(txHash))
	signature, err := sign(key, blockchainDigest(txHash, unsigned))
	if err != nil {
		return nil, err
	}
	b = appendLength(b, 3, sizeBytes(len(txHash))+sizeBytes(sizeBytes(len(signature))))
	return appendWrapped(appendBytes(b, 1, txHash), 2, signature), nil
}

// encode starts an OriginatorEnvelope, in one buffer that has room for a
// signature and for extra bytes more. It also returns the part to sign.
func (h Header) encode(payer []byte, extra int) (b, unsigned []byte) {
	const proofRoom = 80
	var before, after [40]byte
	head := appendVarint(appendVarint(appendVarint(before[:0], 1, uint64(h.NodeID)), 2, h.SequenceID), 3, uint64(h.TimeNS))
	tail := appendVarint(appendVarint(appendVarint(after[:0], 5, h.BaseFee), 6, h.CongestionFee), 7, h.Expiry)
	size := len(head) + sizeBytes(len(payer)) + len(tail)
	b = appendLength(make([]byte, 0, sizeBytes(size)+proofRoom+extra), 1, size)
	b = append(appendBytes(append(b, head...), 4, payer), tail...)
	return b, b[len(b)-size:]
}

// Signer recovers the 65-byte public key of the node that signed the envelope.
func (o *Originator) Signer() ([]byte, error) {
	if IsChain(o.NodeID) {
		return RecoverKey(blockchainDigest(o.TxHash, o.Unsigned), o.Signature)
	}
	return RecoverKey(originatorDigest(o.Unsigned), o.Signature)
}

// Verify checks that the node with the given 65-byte public key signed the envelope.
func (o *Originator) Verify(publicKey []byte) error {
	signer, err := o.Signer()
	if err != nil {
		return err
	}
	if !bytes.Equal(signer, publicKey) {
		return fmt.Errorf("%w: envelope %d:%d was signed by another key", ErrSignature, o.NodeID, o.SequenceID)
	}
	return nil
}

// IsBody reports whether a node's log holds a commit for the chain, which orders its
// hash. Such an envelope is on no topic: readers get the commit under CommitOriginator.
func (o *Originator) IsBody() bool { return !IsChain(o.NodeID) && o.Payer.Client.MayBeBody() }

// IsVoid reports whether the envelope only keeps the place of a commit whose body was
// lost. It is what Attest makes of no client envelope, and only ParseHeader reads it.
func (o *Originator) IsVoid() bool {
	return o.NodeID == CommitOriginator && string(o.Payer.Bytes) == "\x0a\x00"
}

// Validate checks that the originator was right to accept the payload, at the time that
// it stamped and under any settings of its chain. It does not check the originator's own signature.
func (o *Originator) Validate() error {
	_, err := o.ValidatePayer()
	return err
}

// ValidatePayer is Validate, and also returns the payer, who is zero for a chain payload.
func (o *Originator) ValidatePayer() (payer common.Address, err error) {
	return o.ValidatePayerBy((*Payer).Signer)
}

// ValidatePayerBy is ValidatePayer for a caller that has a quicker way to what Payer.Signer returns.
func (o *Originator) ValidatePayerBy(signer func(*Payer) (common.Address, error)) (payer common.Address, err error) {
	c := &o.Payer.Client
	if c.Kind == 0 {
		return payer, malformed("its payload was not parsed")
	}
	log, onChain := c.ChainOriginator()
	if onChain = onChain && !o.IsBody(); onChain != IsChain(o.NodeID) || (onChain && log != o.NodeID) {
		return payer, fmt.Errorf("%w: originator %d cannot hold a %s", ErrRoute, o.NodeID, c.Kind)
	}
	if onChain {
		return payer, c.ValidateLarge(o.Time())
	}
	if err := o.Payer.validate(o.NodeID, o.Time(), stampSlack, true); err != nil {
		return payer, err
	}
	return signer(&o.Payer)
}
