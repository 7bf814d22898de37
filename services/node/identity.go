package node

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ethereum/go-ethereum/crypto"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
)

// firstContact is how long a node that has never run waits for its chain.
const firstContact = 15 * time.Second

// identity says whose data a store holds. Its version stands for all the node's records.
type identity struct {
	Version int    `json:"version"`
	ChainID string `json:"chain_id"`
	// NodeID is 0 for a read-only node.
	NodeID    uint32 `json:"node_id"`
	PublicKey []byte `json:"public_key,omitempty"`
}

// identify learns the node's id and its peers: from the store if it has run
// before, so that it can serve while the chain is down, or else from the chain.
func identify(ctx context.Context, n *self) (uint32, error) {
	own := identity{Version: recordVersion, ChainID: n.cfg.Chain.ID}
	if !n.cfg.ReadOnly {
		own.PublicKey = crypto.FromECDSAPub(&n.key.PublicKey)
	}
	if ofGateway, err := follower.ReadRecord(ctx, n.store, follower.KeyGateway, new(any)); err != nil || ofGateway {
		return 0, cmp.Or(err, errors.New("the store is a gateway's: give the node an empty one"))
	}
	var stored identity
	found, err := follower.ReadRecord(ctx, n.store, keyIdentity, &stored)
	switch {
	case err != nil:
		return 0, err
	case !found:
		return enrol(ctx, n, own)
	case stored.Version > recordVersion:
		return 0, fmt.Errorf("%w (node records of version %d): upgrade missived", store.ErrNewerFormat, stored.Version)
	case stored.ChainID != own.ChainID:
		return 0, fmt.Errorf("the store holds data of chain %s, not %s: correct chain.id, or use an empty store", stored.ChainID, own.ChainID)
	case stored.NodeID == 0 && !n.cfg.ReadOnly:
		return 0, errors.New("the store is a read-only node's: set read_only, or use an empty store")
	case !bytes.Equal(stored.PublicKey, own.PublicKey):
		return 0, fmt.Errorf("the store is node %d's: run it with that node's key file and without read_only, or use an empty store", stored.NodeID)
	}
	return stored.NodeID, n.directory.Load(ctx)
}

// enrol binds an empty store to this node.
func enrol(ctx context.Context, n *self, own identity) (uint32, error) {
	for deadline := time.Now().Add(firstContact); ; {
		err := n.directory.Refresh(ctx)
		if err == nil {
			break
		}
		if errors.Is(err, chain.ErrWrongChain) || time.Now().After(deadline) {
			return 0, fmt.Errorf("a node's first start needs its chain: check chain.id, chain.rpc and chain.grpc: %w", err)
		}
		n.log.Warn("waiting for the chain", "error", err)
		if err := task.Pause(ctx, time.Second); err != nil {
			return 0, err
		}
	}
	for _, m := range n.directory.All() {
		if bytes.Equal(m.PublicKey, own.PublicKey) {
			own.NodeID = m.ID
		}
	}
	if own.NodeID == 0 && !n.cfg.ReadOnly {
		return 0, fmt.Errorf("no node of %s has the key in %s: use the right key file, set read_only, or have the public key %x added with `missived tx registry add-node`",
			own.ChainID, n.cfg.KeyFile, own.PublicKey)
	}
	return own.NodeID, follower.WriteRecord(ctx, n.store, keyIdentity, own)
}
