package founding

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"

	"github.com/missive-zone/missive/client/chain"
)

// askTimeout is how long an RPC server has to answer.
const askTimeout = 15 * time.Second

// source is an RPC server that has answered, and the blocks that it has.
type source struct {
	*chain.Client
	address        string
	first, last    int64
	fromTheGenesis bool
}

// chooseSync turns state sync on, unless the node is to replay every block.
func (h home) chooseSync(ctx context.Context, e registryEntry, opts JoinOptions, out io.Writer) error {
	if opts.Sync == SyncBlocks {
		return nil
	}
	if len(e.APIs.RPC) == 0 {
		return errors.New("chain.json lists no RPC server, which state sync needs: name one with --node, or replay every block with --sync blocks")
	}
	var (
		sources  []source
		failures []error
	)
	for _, server := range e.APIs.RPC[:min(len(e.APIs.RPC), chain.MaxAddresses)] {
		s, err := dialSource(ctx, e.ChainID, server.Address)
		if err != nil {
			failures = append(failures, fmt.Errorf("%s: %s", chain.Redact(server.Address), chain.Reason(err)))
			continue
		}
		defer s.Close()
		sources = append(sources, s)
	}
	if len(sources) == 0 {
		return fmt.Errorf("no RPC server of %s answers: %w", e.ChainID, errors.Join(failures...))
	}
	for _, failure := range failures {
		fmt.Fprintf(out, "Leaving out %v\n", failure)
	}
	interval := int64(h.App.StateSync.SnapshotInterval)
	if first := sources[0]; opts.Sync == SyncAuto && opts.TrustHash == "" && first.fromTheGenesis && first.last < interval+interval/10 {
		_, err := fmt.Fprintf(out, "%s has only %d blocks and may have no snapshot yet, so the node replays them.\n", e.ChainID, first.last)
		return err
	}

	ctx, cancel := context.WithTimeout(ctx, 8*askTimeout)
	defer cancel()
	staking, err := stakingtypes.NewQueryClient(sources[0]).Params(ctx, &stakingtypes.QueryParamsRequest{})
	if err != nil {
		return err
	}
	sync := h.Comet.StateSync
	sync.Enable, sync.TrustPeriod, sync.TrustHeight = true, staking.Params.UnbondingTime*2/3, opts.TrustHeight
	if sync.TrustHeight == 0 {
		if sync.TrustHeight, err = trustHeight(ctx, sources, 2*interval, sync.TrustPeriod/2); err != nil {
			return err
		}
	}
	for sync.TrustHash = strings.ToUpper(opts.TrustHash); len(sync.RPCServers) < max(len(sources), 2); {
		s := sources[len(sync.RPCServers)%len(sources)] // CometBFT wants two, even if they are one.
		header, err := s.SignedHeader(ctx, sync.TrustHeight)
		if err != nil {
			return fmt.Errorf("header %d from %s: %w", sync.TrustHeight, chain.Redact(s.address), err)
		}
		if hash := header.Hash().String(); sync.TrustHash != "" && hash != sync.TrustHash {
			return fmt.Errorf("%s has the hash %s at height %d, not %.64s: one of them is on a fork or lies, so join nothing until you know which",
				chain.Redact(s.address), hash, sync.TrustHeight, sync.TrustHash)
		}
		sync.TrustHash, sync.RPCServers = header.Hash().String(), append(sync.RPCServers, s.address)
	}
	fmt.Fprintf(out, "State sync starts from header %s at height %d, on the word of %d RPC servers.\n", sync.TrustHash, sync.TrustHeight, len(sources))
	if len(sources) == 1 && opts.TrustHash == "" {
		fmt.Fprintln(out, "Compare that hash with a second source.")
	}
	return nil
}

func dialSource(ctx context.Context, chainID, address string) (source, error) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	client, err := chain.Dial(ctx, chain.Config{ChainID: chainID, RPC: address})
	if err != nil {
		return source{}, err
	}
	status, err := client.RPC().Status(ctx)
	if err == nil && status.SyncInfo.CatchingUp {
		err = errors.New("it is catching up")
	}
	if err != nil {
		return source{}, errors.Join(err, client.Close())
	}
	first := status.SyncInfo.EarliestBlockHeight
	return source{Client: client, address: address, first: first, last: status.SyncInfo.LatestBlockHeight, fromTheGenesis: first == 1}, nil
}

// trustHeight picks a recent header that all the sources have. It goes back as far as a
// snapshot can lie, because the light client skips forwards but walks backwards.
func trustHeight(ctx context.Context, sources []source, back int64, maxAge time.Duration) (int64, error) {
	first, last := sources[0].first, sources[0].last
	for _, s := range sources {
		first, last = max(first, s.first), min(last, s.last)
	}
	// A node that prunes has moved on by the time that the sync begins.
	if first > 1 {
		first += (last - first) / 10
	}
	for back = max(min(back, last-first), 0); ; back /= 2 {
		header, err := sources[0].SignedHeader(ctx, last-back)
		switch {
		case err != nil:
			return 0, err
		case time.Since(header.Time) < maxAge:
			return header.Height, nil
		case back == 0:
			return 0, fmt.Errorf("the latest header that all RPC servers have is of %s: the chain has halted, or this clock is wrong", header.Time.UTC().Format(time.RFC3339))
		}
	}
}
