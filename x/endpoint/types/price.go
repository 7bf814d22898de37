package types

import (
	"math/big"

	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/endpoint/options"
)

const (
	basisPoints = 10_000
	// maxPriceBits keeps every product of a rate and a quantity far inside math.Int.
	maxPriceBits = 100
)

// Validate checks the parameters.
func (p Params) Validate() error {
	treasury, err := ParseOptionalAddress(p.Treasury)
	switch {
	case err != nil:
		return err
	case p.TreasuryBps > basisPoints:
		return ErrInvalidRequest.Wrapf("treasury_bps is %d, the limit is %d", p.TreasuryBps, basisPoints)
	case p.RetentionSeconds > MaxRetentionSeconds:
		return ErrInvalidRequest.Wrapf("retention_seconds is %d, the limit is %d", p.RetentionSeconds, MaxRetentionSeconds)
	case p.TreasuryBps > 0 && treasury.IsZero():
		return ErrInvalidRequest.Wrap("a treasury fee needs a treasury")
	}
	return nil
}

// TreasuryFee returns what the treasury adds to the workers' fees, rounded down.
func (p Params) TreasuryFee(workers sdk.Coins) sdk.Coins {
	var fee sdk.Coins
	for _, coin := range workers {
		fee = fee.Add(sdk.NewCoin(coin.Denom, coin.Amount.MulRaw(int64(p.TreasuryBps)).QuoRaw(basisPoints)))
	}
	return fee
}

// FlatPrice returns a price of one amount for any packet, with no gas or value on offer.
func FlatPrice(amount sdk.Coin) Price {
	return Price{Denom: amount.Denom, Base: amount.Amount}.Normalize()
}

// Normalize returns the price with zero in place of each number that was left out.
func (p Price) Normalize() Price {
	for _, n := range []*math.Int{&p.Base, &p.MaxValue} {
		if n.IsNil() {
			*n = math.ZeroInt()
		}
	}
	for _, rate := range []*math.LegacyDec{&p.PerByte, &p.PerGas, &p.PerValue} {
		if rate.IsNil() {
			*rate = math.LegacyZeroDec()
		}
	}
	return p
}

// Validate checks the denomination, and that no number is negative or absurd.
func (p Price) Validate() error {
	if sdk.ValidateDenom(p.Denom) != nil {
		return ErrInvalidPrice.Wrapf("%.40q is no denomination", p.Denom)
	}
	p = p.Normalize()
	limit := math.NewIntFromBigInt(new(big.Int).Lsh(big.NewInt(1), maxPriceBits))
	outOfRange := p.Base.IsNegative() || p.Base.GT(limit) || p.MaxValue.IsNegative() || p.MaxValue.GT(limit)
	for _, rate := range []math.LegacyDec{p.PerByte, p.PerGas, p.PerValue} {
		outOfRange = outOfRange || rate.IsNegative() || rate.GT(limit.ToLegacyDec())
	}
	if outOfRange {
		return ErrInvalidPrice.Wrapf("every number must be from 0 to 2^%d", maxPriceBits)
	}
	return nil
}

// DVNFee returns the price of attesting to a message, rounded up.
func (p Price) DVNFee(messageSize int) sdk.Coins { return p.fee(messageSize, math.LegacyZeroDec()) }

// ExecutorFee returns the price of delivering a message, rounded up, or an
// error if the options ask for more than the executor offers.
func (p Price) ExecutorFee(messageSize int, execution options.Execution) (sdk.Coins, error) {
	gas := math.NewIntFromUint64(execution.Total.Gas).AddRaw(int64(len(execution.Drops)) * DropGas)
	if gas.GT(math.NewIntFromUint64(p.MaxGas)) {
		return nil, ErrInvalidExecutorOptions.Wrapf("they take %s gas, the executor offers %d", gas, p.MaxGas)
	}
	if execution.Total.Value.Cmp(p.MaxValue.BigInt()) > 0 {
		return nil, ErrInvalidExecutorOptions.Wrapf("they take a value of %s, the executor offers %s", execution.Total.Value, p.MaxValue)
	}
	value := math.NewIntFromBigInt(execution.Total.Value)
	return p.fee(messageSize, p.PerGas.MulInt(gas).Add(p.PerValue.MulInt(value))), nil
}

func (p Price) fee(messageSize int, extra math.LegacyDec) sdk.Coins {
	variable := p.PerByte.MulInt64(int64(messageSize)).Add(extra)
	return sdk.NewCoins(sdk.NewCoin(p.Denom, p.Base.Add(variable.Ceil().TruncateInt())))
}
