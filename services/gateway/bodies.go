package gateway

import (
	"context"

	"google.golang.org/grpc"

	"github.com/missive-zone/missive/services/internal/ordering"
	"github.com/missive-zone/missive/services/internal/rpcserver"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
)

// markLarge finds the commits that the chain orders by their hash, and refuses what is too large for this network.
func (g *gateway) markLarge(ctx context.Context, items []*item) (err error) {
	sizer := ordering.Sizer{Chain: g.submitter.Signer.Client()}
	for i := 0; i < len(items) && err == nil; i++ {
		items[i].byHash, err = sizer.ByHash(ctx, i, &items[i].client)
	}
	return err
}

// hold pays a node to put a large commit into its log, and returns the payload that orders it.
func (g *gateway) hold(ctx context.Context, it *item) (orderingtypes.Payload, error) {
	// The item's own answer will be the chain's entry.
	body := &item{client: it.client, byHash: true}
	if err := g.originateOnce(ctx, []*item{body}); err != nil {
		return orderingtypes.Payload{}, err
	}
	return ordering.Held(ctx, g.submitter.Signer.Client(), body.answer, g.askToVouch)
}

func (g *gateway) askToVouch(ctx context.Context, id uint32, request *orderingtypes.VouchRequest) (*orderingtypes.VouchResponse, error) {
	for _, n := range g.nodes.reachable() {
		if n.Id == id {
			ctx, _, end := g.attempt(ctx, n, int(request.Body.Length))
			defer end()
			return n.bodies.Vouch(ctx, request, grpc.ForceCodecV2(rpcserver.Codec{}))
		}
	}
	return nil, errNoNode
}
