package node

import (
	"context"
	"crypto/ecdsa"
	"errors"
	"fmt"
	"time"

	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/services/node/billing"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
)

// chainAccess is what a node needs of its chain.
type chainAccess interface {
	// Chain answers the modules' queries, and Signer sends from the node's account.
	billing.Chain
	billing.Signer
	// BusyBlocks returns the latest height, and a channel that closes at a block with transactions.
	BusyBlocks() (int64, <-chan struct{})
	// checkCurrent returns why queries would not show the chain's latest state, or nil.
	checkCurrent(ctx context.Context) error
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

func (c *chainLink) checkCurrent(ctx context.Context) error {
	status, err := c.RPC().Status(ctx)
	if err != nil {
		// Ping words the failure for a person, and without the URL's password.
		if err := c.Ping(ctx); err != nil {
			return err
		}
		return errors.New("the full node did not give its status")
	}
	switch age := time.Since(status.SyncInfo.LatestBlockTime); {
	case status.NodeInfo.Network != c.ChainID():
		return fmt.Errorf("%w: the full node serves %s, not %s", chain.ErrWrongChain, status.NodeInfo.Network, c.ChainID())
	case status.SyncInfo.CatchingUp:
		return errors.New("the full node is still catching up")
	case c.maxBlockAge > 0 && age > c.maxBlockAge:
		return fmt.Errorf("the full node's latest block is %s old", age.Round(time.Second))
	}
	return nil
}

func (c *chainLink) order(ctx context.Context, batch orderingtypes.Batch) ([]orderingtypes.Receipt, error) {
	msg := &orderingtypes.MsgSubmit{Submitter: c.Address(), TimeNs: time.Now().UnixNano(), Batches: []orderingtypes.Batch{batch}}
	// A refusal in a block would cost the node gas and the payer nothing.
	if _, err := c.Simulate(ctx, msg); err != nil {
		return nil, err
	}
	result, err := c.SendTx(ctx, chain.Tx{Msgs: []sdk.Msg{msg}, Gas: msg.GasLimit()})
	if err != nil {
		return nil, err
	}
	var response orderingtypes.MsgSubmitResponse
	if err := result.Response(0, &response); err != nil {
		return nil, err
	}
	if len(response.Results) != 1 {
		return nil, fmt.Errorf("the chain gave %d results for one batch", len(response.Results))
	}
	return response.Results[0].Receipts, nil
}
