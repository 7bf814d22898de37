package light

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/missive-zone/missive/client/chain"
)

const (
	// witnessPatience is how long a witness has to reach a header that the node already has.
	witnessPatience = 30 * time.Second
	// namePatience is how long a node has to say who it is.
	namePatience = 5 * time.Second
)

// ErrOwnWitness means that a witness is the very node that it should check.
var ErrOwnWitness = errors.New("a node cannot be its own witness")

// CheckWitnesses fails with ErrOwnWitness if a witness is one of the nodes in rpc, by its
// address or by the id that it gives. It finds a mistake: a dishonest node can give any id.
func CheckWitnesses(ctx context.Context, chainID, rpc string, witnesses []string) error {
	if len(witnesses) == 0 {
		return nil
	}
	addresses := chain.SplitAddresses(rpc)
	nodes := len(addresses)
	for _, witness := range witnesses {
		addresses = append(addresses, chain.SplitAddresses(witness)...)
	}
	ids := make([]string, len(addresses))
	var asking sync.WaitGroup
	for i, address := range addresses {
		asking.Go(func() { ids[i] = nodeID(ctx, chainID, address) })
	}
	asking.Wait()
	for w := nodes; w < len(addresses); w++ {
		sameAddress := func(address string) bool { return chain.SameNode(address, addresses[w]) }
		if slices.ContainsFunc(addresses[:nodes], sameAddress) || ids[w] != "" && slices.Contains(ids[:nodes], ids[w]) {
			return fmt.Errorf("%w: %s is also read from; name a node that somebody else runs", ErrOwnWitness, chain.Redact(addresses[w]))
		}
	}
	return nil
}

// nodeID is empty for a node that does not answer. Whoever needs the node reports that.
func nodeID(ctx context.Context, chainID, address string) string {
	node, err := chain.New(chain.Config{ChainID: chainID, RPC: address})
	if err != nil {
		return ""
	}
	defer node.Close()
	ctx, cancel := context.WithTimeout(ctx, namePatience)
	defer cancel()
	status, err := node.RPC().Status(ctx)
	if err != nil {
		return ""
	}
	return string(status.NodeInfo.ID())
}

// reached waits until a witness has the header at a height.
func reached(ctx context.Context, witness *chain.Client, height int64) error {
	if latest, err := witness.Height(ctx); err != nil || latest >= height {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, witnessPatience)
	defer cancel()
	_, err := witness.NextBlock(ctx, height-1)
	return err
}

// crossCheck asks all witnesses at once. A fork is reported before a witness that did not answer.
func (c *Client) crossCheck(ctx context.Context, trust Trust) error {
	forks, failures := make([]error, len(c.opts.Witnesses)), make([]error, len(c.opts.Witnesses))
	var asking sync.WaitGroup
	for i, witness := range c.opts.Witnesses {
		asking.Go(func() {
			header, err := witness.SignedHeader(ctx, trust.Height)
			if err != nil && !errors.Is(err, chain.ErrUnreachable) {
				if err = reached(ctx, witness, trust.Height); err == nil {
					header, err = witness.SignedHeader(ctx, trust.Height)
				}
			}
			if err != nil {
				failures[i] = fmt.Errorf("witness %d did not confirm header %d of %s: %w", i+1, trust.Height, trust.ChainID, err)
			} else if !bytes.Equal(header.AppHash, trust.AppHash) || !bytes.Equal(header.NextValidatorsHash, trust.NextValidatorsHash) || !header.Time.Equal(trust.Time) {
				forks[i] = fmt.Errorf("%w: witness %d has another header %d of %s", ErrFork, i+1, trust.Height, trust.ChainID)
			}
		})
	}
	asking.Wait()
	return cmp.Or(append(forks, failures...)...)
}
