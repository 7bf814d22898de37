package testchain

import (
	"fmt"
	"time"

	sdkmath "cosmossdk.io/math"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	cmttypes "github.com/cometbft/cometbft/types"
	cryptocodec "github.com/cosmos/cosmos-sdk/crypto/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"

	"github.com/missive-zone/missive/app"
)

// Operators returns the account of every validator there has been, oldest first.
func (c *Chain) Operators() []Account { return c.operators }

// AddValidator bonds a new validator with Admin's tokens, and returns its
// operator once it signs blocks.
func (c *Chain) AddValidator(power int64) (Account, error) {
	operator, create, err := c.newValidator(power)
	if err != nil {
		return Account{}, err
	}
	if _, err := c.Deliver(Admin, banktypes.NewMsgSend(Admin.Address, operator.Address, sdk.NewCoins(create.Value))); err != nil {
		return Account{}, err
	}
	return operator, c.changeValidators(operator, create)
}

// SetUnbonding has governance change the unbonding period, and returns once a header proves it.
func (c *Chain) SetUnbonding(period time.Duration) error {
	params, err := c.App.StakingKeeper.GetParams(c.Ctx())
	if err != nil {
		return err
	}
	params.UnbondingTime = period
	if err := c.Govern(&stakingtypes.MsgUpdateParams{Authority: app.Governance().String(), Params: params}); err != nil {
		return err
	}
	_, err = c.Block()
	return err
}

// RemoveValidator unbonds an operator's own stake, and returns once it no longer signs blocks.
func (c *Chain) RemoveValidator(operator Account) error {
	address := sdk.ValAddress(operator.Address)
	validator, err := c.App.StakingKeeper.GetValidator(c.Ctx(), address)
	if err != nil {
		return err
	}
	return c.changeValidators(operator, stakingtypes.NewMsgUndelegate(operator.String(), address.String(), sdk.NewCoin(c.Denom, validator.Tokens)))
}

// changeValidators delivers a staking message and the two blocks that CometBFT takes to apply it.
func (c *Chain) changeValidators(operator Account, msg sdk.Msg) error {
	if _, err := c.Deliver(operator, msg); err != nil {
		return err
	}
	for range 2 {
		if _, err := c.Block(); err != nil {
			return err
		}
	}
	return nil
}

func (c *Chain) newValidator(power int64) (Account, *stakingtypes.MsgCreateValidator, error) {
	name := fmt.Sprintf("%s/%d", c.ID, len(c.operators))
	operator, key := NewAccount(name), ed25519.GenPrivKeyFromSecret([]byte(name))
	c.operators = append(c.operators, operator)
	c.signers[key.PubKey().Address().String()] = cmttypes.NewMockPVWithParams(key, false, false)

	public, err := cryptocodec.FromCmtPubKeyInterface(key.PubKey())
	if err != nil {
		return Account{}, nil, err
	}
	stake := sdk.NewCoin(c.Denom, sdk.TokensFromConsensusPower(power, sdk.DefaultPowerReduction))
	none := sdkmath.LegacyZeroDec()
	create, err := stakingtypes.NewMsgCreateValidator(sdk.ValAddress(operator.Address).String(), public, stake,
		stakingtypes.Description{Moniker: name}, stakingtypes.NewCommissionRates(none, none, none), sdkmath.OneInt())
	return operator, create, err
}

func (c *Chain) rotateValidators(updates []abci.ValidatorUpdate) error {
	c.validators = c.nextValidators
	if len(updates) == 0 {
		return nil
	}
	changes, err := cmttypes.PB2TM.ValidatorUpdates(updates)
	if err != nil {
		return err
	}
	c.nextValidators = c.nextValidators.Copy()
	if err := c.nextValidators.UpdateWithChangeSet(changes); err != nil {
		return err
	}
	c.nextValidators.IncrementProposerPriority(1) // The proposer may have left.
	return nil
}
