package node

import (
	"context"
	"crypto/ecdsa"
	"time"

	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/ordering"
	"github.com/missive-zone/missive/services/node/billing"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
)

// chainAccess is what a node needs of its chain.
type chainAccess interface {
	// Chain answers the modules' queries, and Signer sends from the node's account.
	billing.Chain
	billing.Signer
	follower.Chain
	// LatestBlock returns the height and the time of the full node's last block.
	LatestBlock(ctx context.Context) (int64, time.Time, error)
	// order commits one batch from the node's account. A refusal matches an error of x/ordering.
	order(ctx context.Context, batch orderingtypes.Batch) ([]orderingtypes.Receipt, error)
	// canOrder returns why order would fail whatever the batch, or nil.
	canOrder(ctx context.Context) error
}

// chainLink is chainAccess through a full node.
type chainLink struct {
	follower.FullNode
	*chain.Signer
}

// Without these, a Biller would take gas for free and never wait for a block.
var _ interface {
	billing.Pricer
	billing.Blocks
} = (*chainLink)(nil)

func newChainLink(cfg Chain, key *ecdsa.PrivateKey) (*chainLink, error) {
	client, err := chain.SettingsOf(cfg).Open()
	if err != nil {
		return nil, err
	}
	signer := client.NewSigner(&secp256k1.PrivKey{Key: crypto.FromECDSA(key)})
	return &chainLink{FullNode: follower.FullNode{Client: client, MaxBlockAge: cfg.MaxBlockAge}, Signer: signer}, nil
}

func (c *chainLink) order(ctx context.Context, batch orderingtypes.Batch) ([]orderingtypes.Receipt, error) {
	return ordering.Submitter{Signer: c.Signer}.Order(ctx, batch)
}

func (c *chainLink) canOrder(ctx context.Context) error {
	// Messages go on for max_block_age on a chain that has halted, but commits do not.
	if err := c.FullNode.Health(ctx); err != nil {
		return err
	}
	return ordering.Submitter{Signer: c.Signer}.Check(ctx)
}
