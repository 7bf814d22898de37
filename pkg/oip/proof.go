package oip

import (
	"bytes"
	"crypto/sha256"

	ics23 "github.com/cosmos/ics23/go"
)

// Proof is the specification's MessageProof.
type Proof struct {
	ProofType     ProofType    `json:"proofType"`
	ZKProof       string       `json:"zkProof,omitzero" oip:"hex"`
	MerkleProof   *MerkleProof `json:"merkleProof,omitzero"`
	ProofMetadata Object       `json:"proofMetadata,omitzero"`
}

// MerkleProof is a path from a leaf's hash up to a root. PathDirections gives
// the side of each sibling.
type MerkleProof struct {
	Root           string      `json:"root"`
	Leaf           string      `json:"leaf"`
	Path           []string    `json:"path"`
	PathDirections []Direction `json:"pathDirections"`
}

func (p *MerkleProof) check(path string) error {
	if len(p.PathDirections) != len(p.Path) {
		return malformed(path+".pathDirections", "has %d items for the %d of path", len(p.PathDirections), len(p.Path))
	}
	return nil
}

// Verify checks that the path leads from the leaf to the root. An inner node is
// SHA-256(0x01, left, right), as in RFC 6962.
func (p *MerkleProof) Verify() error {
	const path = "proof.merkleProof"
	if err := p.check(path); err != nil {
		return err
	}
	hash := DecodeHex(p.Leaf)
	if len(hash) != sha256.Size {
		return ErrInvalidProof.Errorf(path+".leaf", "must be 32 bytes of hex")
	}
	for i, item := range p.Path {
		sibling := DecodeHex(item)
		if len(sibling) != sha256.Size {
			return ErrInvalidProof.Errorf(index(path+".path", i), "must be 32 bytes of hex")
		}
		step := ics23.InnerOp{Hash: ics23.HashOp_SHA256, Prefix: []byte{1}, Suffix: sibling}
		if p.PathDirections[i] == Left {
			step.Prefix, step.Suffix = append(step.Prefix, sibling...), nil
		}
		var err error
		if hash, err = step.Apply(hash); err != nil {
			return ErrInvalidProof.Errorf(index(path+".path", i), "%v", err)
		}
	}
	if !bytes.Equal(hash, DecodeHex(p.Root)) {
		return ErrInvalidProof.Errorf(path+".root", "the path leads to %s", EncodeHex(hash))
	}
	return nil
}
