package light

import (
	"cmp"
	"context"
	"fmt"
	"time"

	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
)

// firstProvableHeight is the first header whose state the SDK will prove.
const firstProvableHeight = 3

// Renew is Update, and also proves the chain's unbonding period, which governance can cut.
// A trusting period that is not below it becomes two thirds of it, and ErrExpired
// follows if the header that vouched for the new one was older than that.
func (c *Client) Renew(ctx context.Context) (Trust, error) {
	from := c.Trust()
	trust, err := c.Update(ctx)
	for err == nil && trust.Height < firstProvableHeight {
		if err = reached(ctx, c.node, firstProvableHeight); err == nil {
			trust, err = c.Update(ctx)
		}
	}
	if err != nil {
		return Trust{}, err
	}
	value, err := c.GetAt(ctx, trust, stakingtypes.StoreKey, stakingtypes.ParamsKey)
	if err != nil {
		return Trust{}, err
	}
	var params stakingtypes.Params
	if params.Unmarshal(value) != nil || params.UnbondingTime <= 0 {
		return Trust{}, fmt.Errorf("header %d of %s proves no unbonding period", trust.Height, trust.ChainID)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if period := cmp.Or(c.opts.Period, trust.Period); period < params.UnbondingTime {
		c.trust.Period, trust.Period = period, period
		return trust, nil
	}
	from.Period = params.UnbondingTime / 3 * 2
	if err := from.check(time.Now()); err != nil {
		c.trust = from
		return Trust{}, fmt.Errorf("the unbonding period of %s is only %s: %w", trust.ChainID, params.UnbondingTime, err)
	}
	c.trust.Period, trust.Period = from.Period, from.Period
	return trust, nil
}
