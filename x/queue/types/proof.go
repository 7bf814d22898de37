package types

import (
	commitmenttypes "github.com/cosmos/ibc-go/v8/modules/core/23-commitment/types"
	ics23 "github.com/cosmos/ics23/go"
)

// WithoutValue returns a proof of membership less the value that it proves. In
// a MsgReceive that value is the last packet over again. Version 2 takes either form.
func WithoutValue(proof []byte) []byte {
	return editLeaf(proof, func(leaf *ics23.ExistenceProof) { leaf.Value = nil })
}

// WithValue undoes WithoutValue, and leaves any other proof as it is.
func WithValue(proof, value []byte) []byte {
	return editLeaf(proof, func(leaf *ics23.ExistenceProof) {
		if len(leaf.Value) == 0 {
			leaf.Value = value
		}
	})
}

// editLeaf leaves what it cannot read for the verifier to refuse.
func editLeaf(proof []byte, edit func(*ics23.ExistenceProof)) []byte {
	var merkle commitmenttypes.MerkleProof
	if merkle.Unmarshal(proof) != nil || len(merkle.Proofs) == 0 || merkle.Proofs[0].GetExist() == nil {
		return proof
	}
	edit(merkle.Proofs[0].GetExist())
	edited, err := merkle.Marshal()
	if err != nil {
		return proof
	}
	return edited
}
