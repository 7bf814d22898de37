package node

import (
	"bytes"
	"cmp"
	"context"
	"crypto/ecdsa"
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

// identityOf returns all but the id, which the registry gives.
func identityOf(cfg Config, key *ecdsa.PrivateKey) identity {
	own := identity{Version: recordVersion, ChainID: cfg.Chain.ID}
	if !cfg.ReadOnly {
		own.PublicKey = crypto.FromECDSAPub(&key.PublicKey)
	}
	return own
}

// admits returns why a node may not run on the store that has this identity, or nil.
func (stored identity) admits(own identity) error {
	switch {
	case stored.Version > recordVersion:
		return fmt.Errorf("%w (node records of version %d): upgrade missived", store.ErrNewerFormat, stored.Version)
	case stored.ChainID != own.ChainID:
		return fmt.Errorf("the store holds data of chain %s, not %s: correct chain.id, or use an empty store", stored.ChainID, own.ChainID)
	case stored.NodeID == 0 && own.PublicKey != nil:
		return errors.New("the store is a read-only node's: set read_only, or use an empty store")
	case !bytes.Equal(stored.PublicKey, own.PublicKey):
		return fmt.Errorf("the store is node %d's: run it with that node's key file and without read_only, or use an empty store", stored.NodeID)
	}
	return nil
}

// identify learns the node's id and its peers: from the store if it has run
// before, so that it can serve while the chain is down, or else from the chain.
func identify(ctx context.Context, n *self) (uint32, error) {
	own := identityOf(n.cfg, n.key)
	if ofGateway, err := follower.ReadRecord(ctx, n.store, follower.KeyGateway, new(any)); err != nil || ofGateway {
		return 0, cmp.Or(err, errors.New("the store is a gateway's: give the node an empty one"))
	}
	if _, err := n.store.Get(ctx, keyRestoring); !errors.Is(err, store.ErrNotFound) {
		return 0, cmp.Or(err, errors.New("the store holds only a part of a backup: run `missived node restore` again"))
	}
	var stored identity
	found, err := follower.ReadRecord(ctx, n.store, keyIdentity, &stored)
	if err != nil {
		return 0, err
	}
	if !found {
		return enrol(ctx, n, own)
	}
	if err := stored.admits(own); err != nil {
		return 0, err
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
