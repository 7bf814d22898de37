package broadcast

import (
	"context"
	"fmt"

	"github.com/cosmos/cosmos-sdk/types/query"
	gogogrpc "github.com/cosmos/gogoproto/grpc"
	"google.golang.org/grpc"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/misbehavior"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// ErrExpired is the misbehavior.ErrNoEntry of an entry that the chain once held.
var ErrExpired = fmt.Errorf("%w: it has expired", misbehavior.ErrNoEntry)

// Registry returns every registered node, enabled or not, in order of id.
func Registry(ctx context.Context, chain gogogrpc.ClientConn) ([]registrytypes.Node, error) {
	whole, err := RegistryAndSettings(ctx, chain)
	return whole.GetNodes(), err
}

// RegistryAndSettings returns them as one page, which has the network's settings too.
// The options apply to the first query.
func RegistryAndSettings(ctx context.Context, chain gogogrpc.ClientConn, opts ...grpc.CallOption) (*registrytypes.QueryNodesResponse, error) {
	var nodes []registrytypes.Node
	for page := (&query.PageRequest{}); ; opts = nil {
		res, err := registrytypes.NewQueryClient(chain).Nodes(ctx, &registrytypes.QueryNodesRequest{Pagination: page}, opts...)
		if err != nil {
			return nil, fmt.Errorf("read the node registry: %w", err)
		}
		nodes = append(nodes, res.Nodes...)
		if page.Key = res.GetPagination().GetNextKey(); len(page.Key) == 0 || len(res.Nodes) == 0 {
			res.Nodes = nodes
			return res, nil
		}
	}
}

// ChainEntry reads one entry of the chain's log for originator 0 or 1.
func ChainEntry(ctx context.Context, chain gogogrpc.ClientConn, originator uint32, sequenceID uint64) (misbehavior.ChainEntry, error) {
	if sequenceID == 0 {
		return misbehavior.ChainEntry{}, misbehavior.ErrNoEntry
	}
	kind := orderingtypes.KindCommit
	if originator == envelope.IdentityOriginator {
		kind = orderingtypes.KindIdentity
	}
	res, err := orderingtypes.NewQueryClient(chain).Entries(ctx, &orderingtypes.QueryEntriesRequest{Kind: kind, After: sequenceID - 1, Limit: 1, ByHash: true})
	switch {
	case err != nil:
		return misbehavior.ChainEntry{}, err
	case sequenceID <= res.Log.ExpiredSequence:
		return misbehavior.ChainEntry{}, ErrExpired
	case len(res.Entries) == 0 || res.Entries[0].Sequence != sequenceID:
		return misbehavior.ChainEntry{}, misbehavior.ErrNoEntry
	}
	entry := res.Entries[0]
	return misbehavior.ChainEntry{Client: entry.ClientEnvelope, TimeNS: entry.TimestampNs, TxHash: entry.TxHash, Hash: entry.Body.GetHash(), Void: entry.Void}, nil
}
