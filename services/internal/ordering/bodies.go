package ordering

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"sync"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/x/ordering/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// MaxHeldBytes is more than the payload of a commit by hash has, with the signatures of all nodes.
const MaxHeldBytes = 128 + 67*registrytypes.MaxEnabledNodes

// MaxHeldGas is the same for its gas, with a body of some length.
func MaxHeldGas(length int) uint64 {
	held := &types.HeldCommit{Body: types.Body{Length: uint32(length)}, Signatures: make([][]byte, registrytypes.MaxEnabledNodes)}
	return types.Payload{Held: held}.Gas()
}

// Chain answers the queries of one chain.
type Chain interface {
	grpc.ClientConnInterface
	ChainID() string
}

var errNoChain = status.Error(codes.Unavailable, "the chain's settings for large commits cannot be read: publishing again is safe")

// Sizer applies the chain's settings to the envelopes of one publish. It reads them
// once, and only for an envelope whose size makes them matter. Its errors are statuses.
type Sizer struct {
	Chain  Chain
	params *types.Params
}

// ByHash reports whether envelope i is a commit for the nodes to hold. It
// refuses one that is valid only on a network that takes large commits, if this is none.
func (s *Sizer) ByHash(ctx context.Context, i int, c *envelope.Client) (bool, error) {
	tooLarge := c.CheckSize(false)
	if tooLarge == nil && !c.MayBeBody() {
		return false, nil
	}
	if s.params == nil {
		response, err := types.NewQueryClient(s.Chain).Params(ctx, &types.QueryParamsRequest{})
		if err != nil {
			return false, errNoChain
		}
		s.params = &response.Params
	}
	if tooLarge != nil && !s.params.LargeCommits {
		return false, status.Errorf(codes.InvalidArgument, "envelope %d: %v while the chain's setting large_commits is off", i, tooLarge)
	}
	return s.params.LargeCommits && c.MayBeBody() && len(c.Bytes) > int(s.params.MaxPayloadBytes), nil
}

// Ask calls Bodies.Vouch on a node.
type Ask func(ctx context.Context, node uint32, request *types.VouchRequest) (*types.VouchResponse, error)

// Held returns the payload that orders a body, once as many enabled nodes have
// vouched for it as the chain asks. Its errors are statuses.
func Held(ctx context.Context, chain Chain, body *envelope.Originator, ask Ask) (types.Payload, error) {
	registry, err := broadcast.RegistryAndSettings(ctx, chain)
	if err != nil {
		return types.Payload{}, errNoChain
	}
	enabled := slices.DeleteFunc(registry.Nodes, func(n registrytypes.Node) bool { return !n.Enabled })
	copies := max(registrytypes.CopiesInForce(registry.Copies, len(enabled)), 1)
	// The topic is copied, or the payload would keep the whole body in memory.
	held := &types.HeldCommit{Topic: bytes.Clone(body.Payer.Client.Topic), Body: types.BodyOf(body)}
	digest := held.Body.Digest(chain.ChainID(), held.Topic)

	var asking sync.WaitGroup
	defer asking.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type answer struct {
		signature []byte
		failure   string
	}
	answers := make(chan answer, len(enabled))
	for _, n := range enabled {
		asking.Go(func() {
			response, err := ask(ctx, n.Id, &types.VouchRequest{Topic: held.Topic, Body: held.Body})
			if err == nil && registrytypes.CheckSigned([]registrytypes.Node{n}, 1, digest, [][]byte{response.Signature}) != nil {
				err = status.Error(codes.DataLoss, "")
			}
			if err != nil {
				// The rest of an error may name the operators' machines.
				answers <- answer{failure: fmt.Sprintf("node %d: %s", n.Id, status.Code(err))}
				return
			}
			answers <- answer{signature: response.Signature}
		})
	}
	var failures []string
	for range enabled {
		if a := <-answers; a.signature == nil {
			failures = append(failures, a.failure)
		} else if held.Signatures = append(held.Signatures, a.signature); len(held.Signatures) == copies {
			return types.Payload{Held: held}, nil
		}
	}
	return types.Payload{}, status.Errorf(codes.Unavailable, "%d nodes must vouch for a large commit, and %d did %q: publishing again is safe",
		copies, len(held.Signatures), failures)
}
