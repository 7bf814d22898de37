package light

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	commitmenttypes "github.com/cosmos/ibc-go/v8/modules/core/23-commitment/types"
)

// Pair is one entry of a store.
type Pair struct{ Key, Value []byte }

// RangeAt returns, in order, every entry of a store from start up to but not
// including end, under a header that Update returned. A node can leave none out:
// the proof that a key is absent shows the next key, so each entry costs one proof.
func (c *Client) RangeAt(ctx context.Context, trust Trust, store string, start, end []byte) ([]Pair, error) {
	var pairs []Pair
	for key := start; bytes.Compare(key, end) < 0; {
		proof, err := c.node.Prove(ctx, trust.Height, store, key)
		if err != nil {
			return nil, err
		}
		var merkle commitmenttypes.MerkleProof
		if verify(trust.AppHash, store, key, proof) != nil || merkle.Unmarshal(proof.Merkle) != nil {
			return nil, fmt.Errorf("%w: its proof does not lead to header %d of %s", ErrUnproven, trust.Height, trust.ChainID)
		}
		next := Pair{Key: key, Value: proof.Value}
		if proof.Value == nil {
			right := merkle.Proofs[0].GetNonexist().GetRight()
			if right == nil || isEmptyStore(trust.AppHash, store, merkle) || bytes.Compare(right.Key, end) >= 0 {
				break
			}
			next = Pair{Key: right.Key, Value: right.Value}
		}
		pairs, key = append(pairs, next), append(slices.Clone(next.Key), 0)
	}
	return pairs, nil
}
