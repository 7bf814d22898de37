package gateway

import (
	"context"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/fee"
	payertypes "github.com/missive-zone/missive/x/payer/types"
)

// readRates keeps the last ones if the chain does not answer.
func (g *gateway) readRates(ctx context.Context, client *chain.Client) {
	if response, err := payertypes.NewQueryClient(client).Params(ctx, &payertypes.QueryParamsRequest{}); err == nil {
		g.feeDenom.Store(&response.Params.Denom)
		g.rates.Store(new(fee.Rates(response.Params.EffectiveRates())))
	}
}

// surcharged reports whether a node has stamped more than the base fee, under either name: peers bill the sum.
func (g *gateway) surcharged(o *envelope.Originator) bool {
	rates := g.rates.Load()
	return o.CongestionFee > 0 || rates != nil && o.BaseFee > rates.Base(len(o.Payer.Client.Bytes))
}
