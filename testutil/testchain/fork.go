package testchain

import (
	"errors"
	"maps"
	"slices"

	dbm "github.com/cosmos/cosmos-db"
)

// Fork returns a copy of the chain, on another network's clock, that goes its own way from the last block.
func (c *Chain) Fork(network *Network) (*Chain, error) {
	fork := *c
	fork.Network, fork.db, fork.signers = network, dbm.NewMemDB(), maps.Clone(c.signers)
	fork.operators, fork.headers, fork.history = slices.Clip(c.operators), slices.Clip(c.headers), slices.Clip(c.history)
	fork.misbehavior = slices.Clip(c.misbehavior)
	entries, err := c.db.Iterator(nil, nil)
	if err != nil {
		return nil, err
	}
	for ; entries.Valid() && err == nil; entries.Next() {
		err = fork.db.Set(entries.Key(), entries.Value())
	}
	if err := errors.Join(err, entries.Close()); err != nil {
		return nil, err
	}
	return &fork, fork.Restart()
}
