package light

import (
	"crypto/sha256"
	"errors"
	"fmt"

	commitmenttypes "github.com/cosmos/ibc-go/v8/modules/core/23-commitment/types"
	ics23 "github.com/cosmos/ics23/go"

	"github.com/missive-zone/missive/client/chain"
)

func verify(appHash []byte, store string, key []byte, proof chain.Proof) (err error) {
	// The proof is a stranger's, and the libraries assume that its parts are there.
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("malformed proof: %v", r)
		}
	}()
	var merkle commitmenttypes.MerkleProof
	if err := merkle.Unmarshal(proof.Merkle); err != nil {
		return err
	}
	if len(merkle.Proofs) != 2 || merkle.Proofs[1].GetExist() == nil {
		return errors.New("a proof has two steps: the key in its store, and the store among the others")
	}
	root, path := commitmenttypes.NewMerkleRoot(appHash), commitmenttypes.NewMerklePath(store, string(key))
	if proof.Value != nil {
		return merkle.VerifyMembership(commitmenttypes.GetSDKSpecs(), root, path, proof.Value)
	}
	if isEmptyStore(appHash, store, merkle) {
		return nil
	}
	spec, err := prehashNeighbours(merkle.Proofs[0].GetNonexist())
	if err != nil {
		return err
	}
	return merkle.VerifyNonMembership([]*ics23.ProofSpec{spec, ics23.TendermintSpec}, root, path)
}

// isEmptyStore knows a store that has no neighbours to show. Its root, the hash of nothing, is the proof.
func isEmptyStore(appHash []byte, store string, merkle commitmenttypes.MerkleProof) bool {
	empty := sha256.Sum256(nil)
	return ics23.VerifyMembership(ics23.TendermintSpec, appHash, merkle.Proofs[1], []byte(store), empty[:])
}

// prehashNeighbours rewrites a proof of absence, and returns the spec under
// which it verifies.
//
// Absence is shown by the two neighbouring keys, and ICS-23 refuses a neighbour
// whose value is empty, as that of every index entry is: the bank's follow its
// last balance. IAVL hashes a value before it hashes the leaf, so doing the
// first step here gives the same leaf from a value that is never empty.
func prehashNeighbours(absence *ics23.NonExistenceProof) (*ics23.ProofSpec, error) {
	if absence == nil {
		return nil, errors.New("not a proof of absence")
	}
	for _, neighbour := range []*ics23.ExistenceProof{absence.Left, absence.Right} {
		if neighbour == nil {
			continue
		}
		// ICS-23 makes its strict checks of IAVL nodes only under the unchanged spec.
		if err := neighbour.CheckAgainstSpec(ics23.IavlSpec); err != nil {
			return nil, err
		}
		hash := sha256.Sum256(neighbour.Value)
		neighbour.Value, neighbour.Leaf.PrehashValue = hash[:], ics23.HashOp_NO_HASH
	}
	spec, leaf := *ics23.IavlSpec, *ics23.IavlSpec.LeafSpec
	leaf.PrehashValue, spec.LeafSpec = ics23.HashOp_NO_HASH, &leaf
	return &spec, nil
}
