package broadcast

import (
	"crypto/sha256"
	"encoding/binary"
	"sync"
	"sync/atomic"

	"github.com/ethereum/go-ethereum/common"

	"github.com/missive-zone/missive/pkg/envelope"
)

const (
	// knownSlots is several times the envelopes that a busy gateway has on their way.
	knownSlots = 1 << 14
	// maxKnownBytes is the size above which naming an envelope would take as long as checking it.
	maxKnownBytes = 64 << 10
)

// Signatures spares a process the check of a signature that it has just made or
// checked. A gateway meets each twice: in a node's answer, and in its copy of that
// node's log. What it has forgotten it checks again. A nil one remembers nothing.
type Signatures struct {
	slots [knownSlots]atomic.Pointer[verdict]
}

// verdict is the outcome of one check, under the hash of all that went into it.
type verdict struct {
	name  [sha256.Size]byte
	check sync.Once
	payer common.Address
	err   error
}

// verdictOn returns the one verdict on some parts, which may have yet to be reached.
func (s *Signatures) verdictOn(parts ...[]byte) *verdict {
	v, hash := new(verdict), sha256.New()
	for _, part := range parts {
		if len(part) > maxKnownBytes {
			return v
		}
		hash.Write(binary.BigEndian.AppendUint32(v.name[:0], uint32(len(part))))
		hash.Write(part)
	}
	hash.Sum(v.name[:0])
	slot := &s.slots[binary.BigEndian.Uint32(v.name[:])%knownSlots]
	if known := slot.Load(); known != nil && known.name == v.name {
		return known
	}
	slot.Store(v)
	return v
}

// Verify is o.Verify.
func (s *Signatures) Verify(o *envelope.Originator, publicKey []byte) error {
	if s == nil {
		return o.Verify(publicKey)
	}
	v := s.verdictOn(publicKey, o.Bytes)
	v.check.Do(func() { v.err = o.Verify(publicKey) })
	return v.err
}

func (s *Signatures) ofPayer(target uint32, signature, client []byte) *verdict {
	return s.verdictOn(binary.BigEndian.AppendUint32(nil, target), signature, client)
}

// Payer is p.Signer.
func (s *Signatures) Payer(p *envelope.Payer) (common.Address, error) {
	if s == nil {
		return p.Signer()
	}
	v := s.ofPayer(p.Target, p.Signature, p.Client.Bytes)
	v.check.Do(func() { v.payer, v.err = p.Signer() })
	return v.payer, v.err
}

// NotePaid records that this process, as payer, has made a signature.
func (s *Signatures) NotePaid(payer common.Address, target uint32, signature, client []byte) {
	if s == nil {
		return
	}
	v := s.ofPayer(target, signature, client)
	v.check.Do(func() { v.payer = payer })
}
