// Package genesis puts together a chain's first state, for the local network and
// for one that is founded. It takes no secret, and the same calls give the same bytes.
package genesis

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	sdkmath "cosmossdk.io/math"
	cmtcrypto "github.com/cometbft/cometbft/crypto"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/cosmos/cosmos-sdk/codec"
	cryptocodec "github.com/cosmos/cosmos-sdk/crypto/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"
	govtypes "github.com/cosmos/cosmos-sdk/x/gov/types"
	govv1 "github.com/cosmos/cosmos-sdk/x/gov/types/v1"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
	"github.com/cosmos/gogoproto/proto"
)

// Chain is a chain and its token for staking and fees.
type Chain struct{ ID, Denom string }

// Builder is the first state of one chain, while it is being put together.
type Builder struct {
	Chain Chain

	cdc      codec.Codec
	modules  map[string]json.RawMessage
	accounts authtypes.GenesisAccounts
	balances map[string]sdk.Coins // by address
}

// New starts from each module's state, which it takes over.
func New(cdc codec.Codec, modules map[string]json.RawMessage, chain Chain) *Builder {
	return &Builder{Chain: chain, cdc: cdc, modules: modules, balances: map[string]sdk.Coins{}}
}

// Edit changes the state of one module.
func Edit[S any, P interface {
	*S
	proto.Message
}](b *Builder, module string, edit func(P) error) (err error) {
	state := P(new(S))
	if err = b.cdc.UnmarshalJSON(b.modules[module], state); err == nil {
		err = edit(state)
	}
	if err == nil {
		b.modules[module], err = b.cdc.MarshalJSON(state)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", module, err)
	}
	return nil
}

// Coin returns an amount of the chain's own token.
func (b *Builder) Coin(amount int64) sdk.Coin { return sdk.NewInt64Coin(b.Chain.Denom, amount) }

// Fund adds coins to an address, which may be a module's, and to the supply.
func (b *Builder) Fund(address string, coins ...sdk.Coin) {
	b.balances[address] = b.balances[address].Add(coins...)
}

// AddAccount is Fund for a person or a service, whose account it creates unless it exists.
func (b *Builder) AddAccount(address sdk.AccAddress, coins ...sdk.Coin) {
	if !b.accounts.Contains(address) {
		b.accounts = append(b.accounts, authtypes.NewBaseAccount(address, nil, uint64(len(b.accounts)), 0))
	}
	b.Fund(address.String(), coins...)
}

// AddValidator lists a validator as staked but not yet bonded. The staking
// module then bonds it at InitChain, with the hooks that slashing relies on.
func (b *Builder) AddValidator(moniker string, operator sdk.AccAddress, key cmtcrypto.PubKey, stake int64, rates stakingtypes.CommissionRates) error {
	return Edit(b, stakingtypes.ModuleName, func(s *stakingtypes.GenesisState) error {
		s.Params.BondDenom = b.Chain.Denom
		consensusKey, err := cryptocodec.FromCmtPubKeyInterface(key)
		if err != nil {
			return err
		}
		validator, err := stakingtypes.NewValidator(sdk.ValAddress(operator).String(), consensusKey, stakingtypes.Description{Moniker: moniker})
		if err != nil {
			return err
		}
		validator.Commission.CommissionRates = rates
		validator, shares := validator.AddTokensFromDel(sdkmath.NewInt(stake))
		s.Validators = append(s.Validators, validator)
		s.Delegations = append(s.Delegations, stakingtypes.NewDelegation(operator.String(), validator.OperatorAddress, shares))
		b.Fund(authtypes.NewModuleAddress(stakingtypes.NotBondedPoolName).String(), b.Coin(stake))
		return nil
	})
}

// SetVoting sets how long a proposal is open, and its deposit. An expedited one takes half as long and five times as much.
func (b *Builder) SetVoting(period time.Duration, deposit int64) error {
	return Edit(b, govtypes.ModuleName, func(s *govv1.GenesisState) error {
		s.Params.VotingPeriod, s.Params.ExpeditedVotingPeriod = &period, new(period/2)
		s.Params.MinDeposit, s.Params.ExpeditedMinDeposit = sdk.NewCoins(b.Coin(deposit)), sdk.NewCoins(b.Coin(5*deposit))
		return nil
	})
}

// Document returns the genesis file. Call it once, and last.
func (b *Builder) Document(at time.Time, params *cmttypes.ConsensusParams) ([]byte, error) {
	err := Edit(b, authtypes.ModuleName, func(s *authtypes.GenesisState) (err error) {
		s.Accounts, err = authtypes.PackAccounts(b.accounts)
		return err
	})
	if err != nil {
		return nil, err
	}
	err = Edit(b, banktypes.ModuleName, func(s *banktypes.GenesisState) error {
		for address, coins := range b.balances {
			if !coins.IsZero() {
				s.Balances = append(s.Balances, banktypes.Balance{Address: address, Coins: slices.Clone(coins)})
				s.Supply = s.Supply.Add(coins...)
			}
		}
		s.Balances = banktypes.SanitizeGenesisBalances(s.Balances)
		return nil
	})
	if err != nil {
		return nil, err
	}
	state, err := json.Marshal(b.modules)
	if err != nil {
		return nil, err
	}
	document := genutiltypes.NewAppGenesisWithVersion(b.Chain.ID, state)
	document.GenesisTime, document.AppVersion, document.Consensus.Params = at.UTC(), "", params
	if err := document.ValidateAndComplete(); err != nil {
		return nil, err
	}
	return json.MarshalIndent(document, "", "  ")
}

// ParseCoins reads a list of whole amounts. The SDK's parser would drop a fraction.
func ParseCoins(text string) (sdk.Coins, error) {
	exact, err := sdk.ParseDecCoins(text)
	if err != nil {
		return nil, fmt.Errorf("%.100q is not a list of coins, such as 1000uplay", text)
	}
	coins, fractions := exact.TruncateDecimal()
	if !fractions.IsZero() {
		return nil, fmt.Errorf("%.100q has a fraction, and a coin is the smallest unit", text)
	}
	return coins, nil
}

// GasPrice writes a price as --gas-prices takes it.
func GasPrice(price float64, denom string) string {
	return strings.TrimSuffix(strings.TrimRight(strconv.FormatFloat(price, 'f', 12, 64), "0"), ".") + denom
}
