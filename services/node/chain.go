package node

import (
	"context"
	"crypto/ecdsa"
	"errors"
	"fmt"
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
	// latestBlock returns the height and the time of the full node's last block.
	latestBlock(ctx context.Context) (int64, time.Time, error)
	// order commits one batch from the node's account. A refusal matches an error of x/ordering.
	order(ctx context.Context, batch orderingtypes.Batch) ([]orderingtypes.Receipt, error)
}

// chainLink is chainAccess through a full node.
type chainLink struct {
	*chain.Client
	*chain.Signer
	maxBlockAge time.Duration
}

func newChainLink(cfg Chain, key *ecdsa.PrivateKey) (*chainLink, error) {
	client, err := chain.SettingsOf(cfg).Open()
	if err != nil {
		return nil, err
	}
	signer := client.NewSigner(&secp256k1.PrivKey{Key: crypto.FromECDSA(key)})
	return &chainLink{Client: client, Signer: signer, maxBlockAge: cfg.MaxBlockAge}, nil
}

// CheckCurrent implements follower.Chain.
func (c *chainLink) CheckCurrent(ctx context.Context) error {
	report, err := c.RPC().Status(ctx)
	if err != nil {
		// Ping words the failure for a person, and without the URL's password.
		if err := c.Ping(ctx); err != nil {
			return err
		}
		return errors.New("the full node did not give its status")
	}
	switch age := time.Since(report.SyncInfo.LatestBlockTime); {
	case report.NodeInfo.Network != c.ChainID():
		return fmt.Errorf("%w: the full node serves %s, not %s", chain.ErrWrongChain, report.NodeInfo.Network, c.ChainID())
	case report.SyncInfo.CatchingUp:
		return errors.New("the full node is still catching up")
	case c.maxBlockAge > 0 && age > c.maxBlockAge:
		return fmt.Errorf("the full node's latest block is %s old by this machine's clock", age.Round(time.Second))
	}
	return nil
}

func (c *chainLink) latestBlock(ctx context.Context) (int64, time.Time, error) {
	report, err := c.RPC().Status(ctx)
	switch {
	case err != nil:
		return 0, time.Time{}, err
	case report.SyncInfo.CatchingUp || report.NodeInfo.Network != c.ChainID():
		return 0, time.Time{}, errors.New("the full node is not at the end of the chain")
	}
	return report.SyncInfo.LatestBlockHeight, report.SyncInfo.LatestBlockTime, nil
}

func (c *chainLink) order(ctx context.Context, batch orderingtypes.Batch) ([]orderingtypes.Receipt, error) {
	return ordering.Submitter{Signer: c.Signer}.Order(ctx, batch)
}
