package chain

import (
	"context"
	"fmt"

	rpcclient "github.com/cometbft/cometbft/rpc/client"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	commitmenttypes "github.com/cosmos/ibc-go/v8/modules/core/23-commitment/types"
)

// Proof shows that a key of a store has a value, or has none.
type Proof struct {
	// Value is nil when the proof is one of absence.
	Value []byte
	// Merkle is the encoded ICS-23 proof, as messages carry it.
	Merkle []byte
	// Height names the header whose app hash the proof leads to.
	Height clienttypes.Height
}

// IBCHeight returns a block height of this chain in IBC's form.
func (c *Client) IBCHeight(height int64) clienttypes.Height {
	return clienttypes.NewHeight(clienttypes.ParseChainID(c.ChainID()), uint64(height))
}

// Prove fetches the proof of a key against the header at headerHeight. A header
// commits to the state that the block before it left, so the matching queries
// run with AtHeight(ctx, headerHeight-1). The proof is not checked.
func (c *Client) Prove(ctx context.Context, headerHeight int64, store string, key []byte) (Proof, error) {
	if headerHeight < 3 {
		return Proof{}, fmt.Errorf("%s can prove nothing before height 3, asked for %d", c.ChainID(), headerHeight)
	}
	res, err := c.abciQuery(ctx, "/store/"+store+"/key", key, rpcclient.ABCIQueryOptions{Height: headerHeight - 1, Prove: true})
	if err != nil {
		return Proof{}, fmt.Errorf("prove a key of store %s on %s at height %d: %w", store, c.ChainID(), headerHeight, err)
	}
	merkle, err := commitmenttypes.ConvertProofs(res.ProofOps)
	if err != nil {
		return Proof{}, fmt.Errorf("the node at %s sent no usable proof: %w", c.host(), err)
	}
	proof := Proof{Height: c.IBCHeight(headerHeight)}
	if len(res.Value) > 0 {
		proof.Value = res.Value
	}
	proof.Merkle, err = merkle.Marshal()
	return proof, err
}
