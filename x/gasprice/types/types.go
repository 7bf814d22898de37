// Package types holds the messages and the state of x/gasprice.
package types

import (
	"strings"

	errorsmod "cosmossdk.io/errors"
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/msgservice"
)

const (
	// ModuleName names the module and its store.
	ModuleName = "gasprice"
	// EventMinimumSet has the new minimum as its attribute "prices".
	EventMinimumSet = "gas_price_minimum_set"
	// EventScheduleSet has no attributes.
	EventScheduleSet = "gas_schedule_set"
	// MaxPricesBytes bounds the text of a minimum, which every transaction is checked against.
	MaxPricesBytes = 1000
)

// ErrInvalidMinimum is the error for a minimum that cannot be read, or that could stop the chain.
var ErrInvalidMinimum = errorsmod.Register(ModuleName, 2, "invalid minimum gas price")

// ErrInvalidSchedule is the error for a schedule beyond the limits.
var ErrInvalidSchedule = errorsmod.Register(ModuleName, 3, "invalid gas schedule")

// ParsePrices reads prices as --gas-prices takes them. Each must be above zero.
func ParsePrices(text string) (sdk.DecCoins, error) {
	if len(text) > MaxPricesBytes {
		return nil, ErrInvalidMinimum.Wrapf("%d bytes are more than %d", len(text), MaxPricesBytes)
	}
	if strings.TrimSpace(text) == "" {
		return nil, nil
	}
	// The SDK's own parser of a list drops a zero, and panics at a token that is named twice.
	var prices sdk.DecCoins
	for part := range strings.SplitSeq(text, ",") {
		price, err := sdk.ParseDecCoin(part)
		if err != nil {
			return nil, ErrInvalidMinimum.Wrap(err.Error())
		}
		prices = append(prices, price)
	}
	if err := prices.Sort().Validate(); err != nil {
		return nil, ErrInvalidMinimum.Wrap(err.Error())
	}
	return prices, nil
}

// Validate checks a genesis state.
func (s GenesisState) Validate() error {
	if _, err := ParsePrices(s.Minimum); err != nil {
		return err
	}
	return s.Schedule.Validate()
}

// RegisterInterfaces makes the module's messages known to a codec.
func RegisterInterfaces(registry codectypes.InterfaceRegistry) {
	registry.RegisterImplementations((*sdk.Msg)(nil), &MsgSetMinimum{}, &MsgSetSchedule{})
	msgservice.RegisterMsgServiceDesc(registry, &_Msg_serviceDesc)
}
