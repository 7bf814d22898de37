package chain

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	sdkmath "cosmossdk.io/math"
	"github.com/cosmos/cosmos-sdk/client/grpc/node"
	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"golang.org/x/sync/errgroup"

	gaspricetypes "github.com/missive-zone/missive/x/gasprice/types"
)

// raiseAge is how long a raised price is paid, before the signer tries the lower one again.
const raiseAge = time.Hour

// maxGasPrice keeps a price times any gas limit within the SDK's numbers, which panic beyond it.
var maxGasPrice = sdkmath.LegacyNewDec(10).Power(36)

// pricing is what the operator has set. A price that is not set has no denomination.
type pricing struct{ given, most sdk.DecCoin }

func (cfg Config) pricing() (p pricing, err error) {
	if cfg.GasPrice != "" {
		if p.given, err = parseGasPrice(cfg.GasPrice); err != nil {
			return p, err
		}
	}
	if cfg.MaxGasPrice == "" {
		return p, nil
	}
	if p.most, err = parseGasPrice(cfg.MaxGasPrice); err != nil {
		return p, fmt.Errorf("the highest %w", err)
	}
	if p.given.Denom != "" && (p.given.Denom != p.most.Denom || p.given.Amount.GT(p.most.Amount)) {
		return p, fmt.Errorf("max_gas_price %s must be in the token of gas_price %s, and no lower", cfg.MaxGasPrice, cfg.GasPrice)
	}
	return p, nil
}

func parseGasPrice(text string) (sdk.DecCoin, error) {
	price, err := sdk.ParseDecCoin(text)
	if err != nil || price.Amount.GT(maxGasPrice) {
		return sdk.DecCoin{}, fmt.Errorf("gas price %.100q is not an amount and a denomination, such as 0.001umsv", text)
	}
	return price, nil
}

// fixed reports whether the price is the given one, whatever is asked.
func (p pricing) fixed() bool { return p.given.Denom != "" && p.most.Denom == "" }

// offer returns the price to pay where the least that is accepted is asked.
func (p pricing) offer(asked sdk.DecCoin) sdk.DecCoin {
	if p.fixed() {
		return p.given
	}
	if p.given.Denom != "" {
		asked.Amount = sdkmath.LegacyMaxDec(asked.Amount, p.given.Amount)
	}
	if p.most.Denom != "" {
		asked.Amount = sdkmath.LegacyMinDec(asked.Amount, p.most.Amount)
	}
	return asked
}

// above returns the price that follows one that the validators did not take. What they
// ask cannot be read, so it doubles, and reaches the highest in four steps at most.
func (p pricing) above(price sdk.DecCoin) sdkmath.LegacyDec {
	return sdkmath.LegacyMinDec(sdkmath.LegacyMaxDec(price.Amount.MulInt64(2), p.most.Amount.QuoInt64(8)), p.most.Amount)
}

// Fee returns what the signer pays for a gas limit: one coin, or none where gas is free.
func (s *Signer) Fee(ctx context.Context, gas uint64) (sdk.Coins, error) {
	if err := s.load(ctx); err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return feeAt(s.price(), gas), nil
}

// Spent returns the fees of the transactions that this signer has seen in a block, failed ones included.
func (s *Signer) Spent() sdk.Coins {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.spent
}

// price returns what the signer pays now. The caller holds s.mu.
func (s *Signer) price() sdk.DecCoin {
	price := s.gasPrice
	if time.Since(s.raisedAt) < raiseAge {
		price.Amount = sdkmath.LegacyMaxDec(price.Amount, s.raised)
	}
	return price
}

func feeAt(price sdk.DecCoin, gas uint64) sdk.Coins {
	if price.Denom == "" {
		return nil
	}
	amount := price.Amount.MulInt(sdkmath.NewIntFromUint64(gas)).Ceil().TruncateInt()
	return sdk.NewCoins(sdk.NewCoin(price.Denom, amount))
}

// gasPrice returns the price at which an account pays.
func (c *Client) gasPrice(ctx context.Context, address string) (sdk.DecCoin, error) {
	if c.pricing.fixed() {
		return c.pricing.given, nil
	}
	accepted, err := c.acceptedPrices(ctx)
	if err != nil {
		return sdk.DecCoin{}, err
	}
	return c.priceAmong(ctx, accepted, address)
}

// priceAmong returns the price to pay where those prices are accepted. With a choice
// of tokens, it takes the one in which the account's balance buys the most gas.
func (c *Client) priceAmong(ctx context.Context, prices sdk.DecCoins, address string) (sdk.DecCoin, error) {
	if denom := cmp.Or(c.pricing.given.Denom, c.pricing.most.Denom); denom != "" {
		return c.pricing.offer(sdk.DecCoin{Denom: denom, Amount: prices.AmountOf(denom)}), nil
	}
	if len(prices) == 0 {
		return sdk.DecCoin{}, nil
	}
	best, most := prices[0], 0.0
	for i := 0; i < len(prices) && len(prices) > 1; i++ {
		held, err := c.balance(ctx, address, prices[i].Denom)
		if err != nil {
			return sdk.DecCoin{}, err
		}
		amount, _ := held.BigInt().Float64() // a rough figure will do
		if gas := amount / prices[i].Amount.MustFloat64(); gas > most {
			best, most = prices[i], gas
		}
	}
	return parseGasPrice(best.String())
}

func (c *Client) balance(ctx context.Context, address, denom string) (sdkmath.Int, error) {
	held, err := banktypes.NewQueryClient(c).Balance(ctx, &banktypes.QueryBalanceRequest{Address: address, Denom: denom})
	if err != nil || held.Balance == nil || held.Balance.IsNil() {
		return sdkmath.ZeroInt(), err
	}
	return held.Balance.Amount, nil
}

// acceptedPrices returns the least prices that satisfy both the node and the chain. It is empty where gas is free.
func (c *Client) acceptedPrices(ctx context.Context) (sdk.DecCoins, error) {
	var (
		own, shared sdk.DecCoins
		reads       errgroup.Group
	)
	reads.Go(func() error {
		res, err := node.NewServiceClient(c).Config(ctx, &node.ConfigRequest{})
		if err == nil {
			own, err = sdk.ParseDecCoins(res.MinimumGasPrice)
		} else if c.pricing.given.Denom != "" && !isAway(err) {
			return nil // A provider may keep its settings to itself.
		}
		return err
	})
	reads.Go(func() error {
		res, err := gaspricetypes.NewQueryClient(c).Minimum(ctx, &gaspricetypes.QueryMinimumRequest{})
		if err == nil {
			shared, err = sdk.ParseDecCoins(res.Prices)
		} else if !isAway(err) {
			return nil // A chain of version 1 has no minimum.
		}
		return err
	})
	if err := reads.Wait(); err != nil {
		return nil, fmt.Errorf("read the node's gas price: %w", err)
	}
	if len(shared) == 0 {
		return own, nil
	}
	var both sdk.DecCoins
	for _, price := range shared {
		if least := own.AmountOf(price.Denom); least.IsPositive() {
			both = append(both, sdk.DecCoin{Denom: price.Denom, Amount: sdkmath.LegacyMaxDec(price.Amount, least)})
		}
	}
	if len(both) == 0 {
		return shared, nil
	}
	return both, nil
}

func samePrice(a, b sdk.DecCoin) bool {
	return a.Denom == b.Denom && (a.Denom == "" || a.Amount.Equal(b.Amount))
}

// showPrices writes prices as a person would, without their trailing zeros.
func showPrices(prices ...sdk.DecCoin) string {
	texts := make([]string, len(prices))
	for i, price := range prices {
		if texts[i] = "0"; price.Denom != "" {
			texts[i] = strings.TrimSuffix(strings.TrimRight(price.Amount.String(), "0"), ".") + price.Denom
		}
	}
	return strings.Join(texts, ",")
}
