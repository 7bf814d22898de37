package types

import (
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/fee"
)

const (
	maxDelaySeconds = 365 * 24 * 60 * 60
	// reportsPerDelay makes sure that usage is settled, with time to retry,
	// before its payer can withdraw.
	reportsPerDelay = 4
)

// DefaultParams returns the settings of a new chain, on which charging is off.
func DefaultParams() Params {
	return Params{
		Denom: sdk.DefaultBondDenom,
		Rates: Rates{
			Message:         fee.UnitsPerCoin,
			ByteDay:         50,
			Congestion:      fee.UnitsPerCoin / 10,
			TargetPerMinute: 60_000,
			OrderedByte:     fee.UnitsPerCoin / 10,
		},
		WithdrawalDelaySeconds: 48 * 60 * 60,
		ReportIntervalSeconds:  60,
	}
}

// Validate checks each setting's range.
func (p Params) Validate() error {
	if err := sdk.ValidateDenom(p.Denom); err != nil {
		return ErrInvalidParams.Wrap(err.Error())
	}
	if err := fee.Rates(p.Rates).Validate(); err != nil {
		return ErrInvalidParams.Wrap(err.Error())
	}
	switch {
	case p.WithdrawalDelaySeconds > maxDelaySeconds:
		return ErrInvalidParams.Wrapf("the withdrawal delay must not pass %d seconds", maxDelaySeconds)
	case p.ReportIntervalSeconds == 0:
		return ErrInvalidParams.Wrap("the report interval must be at least 1 second")
	case p.ReportIntervalSeconds > p.WithdrawalDelaySeconds/reportsPerDelay:
		return ErrInvalidParams.Wrapf("the withdrawal delay must be at least %d report intervals", reportsPerDelay)
	}
	return nil
}

// EffectiveRates returns the rates, or zero rates while charging is off.
func (p Params) EffectiveRates() Rates {
	if !p.Charging {
		return Rates{}
	}
	return p.Rates
}

// Schedule returns periods in the form that prices envelopes.
func Schedule(periods []Period) fee.Schedule {
	schedule := make(fee.Schedule, len(periods))
	for i, period := range periods {
		schedule[i] = fee.Period{StartNS: period.StartNs, Rates: fee.Rates(period.Rates)}
	}
	return schedule
}
