// Package testchain runs the real app as in-memory chains, with signed headers
// and IAVL proofs that pass ibc-go's Tendermint client. Only consensus is left
// out: the caller says when a block happens and what is in it.
//
// It does not import testing, so benchmarks in the binary can use it. Nothing
// in it is safe for concurrent use.
package testchain

import (
	"encoding/json"
	"fmt"
	"time"

	"cosmossdk.io/log"
	abci "github.com/cometbft/cometbft/abci/types"
	cmttypes "github.com/cometbft/cometbft/types"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/baseapp"
	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"

	"github.com/missive-zone/missive/app"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

const (
	// BlockTime is how far the network's clock moves with each block of any chain.
	BlockTime = 200 * time.Millisecond
	// InitialBalance is what each standard account starts with, in the chain's own token.
	InitialBalance = 1_000_000_000_000
	// ValidatorPower is the voting power of each genesis validator.
	ValidatorPower = 100
)

// Network is the clock that its chains share.
type Network struct {
	now time.Time
}

// NewNetwork returns a network whose clock starts at a fixed time.
func NewNetwork() *Network {
	return &Network{now: time.Date(2030, time.January, 1, 0, 0, 0, 0, time.UTC)}
}

// Now returns the clock. The next block is dated BlockTime later.
func (n *Network) Now() time.Time { return n.now }

// Advance moves the clock. A chain notices at its next block.
func (n *Network) Advance(d time.Duration) { n.now = n.now.Add(d) }

// Config describes a new chain. Only ID is required.
type Config struct {
	ID string
	// Denom is the staking token; the default is app.DefaultDenom.
	Denom string
	// Validators is their number; the default is one.
	Validators int
	// Balances are added to the standard ones.
	Balances []banktypes.Balance
	// Genesis may change the application state, by module, before the chain starts.
	Genesis func(cdc codec.Codec, state map[string]json.RawMessage) error
	// Modules are added to Missive's own.
	Modules []app.Module
	// Setup is called on every app that is built for the chain, before it loads its state.
	Setup func(*app.App)
}

// NewChain starts a chain and commits its first block. Two chains made from
// the same Config have the same validators, so they are forks of each other.
func (n *Network) NewChain(config Config) (*Chain, error) {
	if config.Denom == "" {
		config.Denom = app.DefaultDenom
	}
	c := &Chain{ID: config.ID, Denom: config.Denom, Network: n, modules: config.Modules, setup: config.Setup, signers: map[string]cmttypes.PrivValidator{}}
	db := dbm.NewMemDB()
	chain, err := c.openApp(db)
	if err != nil {
		return nil, err
	}
	c.App = chain
	state, err := c.genesis(config)
	if err != nil {
		return nil, err
	}
	params := app.DefaultConsensusParams().ToProto()
	request := &abci.RequestInitChain{ChainId: c.ID, Time: n.now, InitialHeight: 1, ConsensusParams: &params, AppStateBytes: state}
	response, err := chain.InitChain(request)
	if err != nil {
		return nil, err
	}
	validators, err := cmttypes.PB2TM.ValidatorUpdates(response.Validators)
	if err != nil {
		return nil, err
	}
	c.validators = cmttypes.NewValidatorSet(validators)
	c.nextValidators = c.validators.Copy()
	return c, c.begin(chain, db, request, response)
}

// openApp builds an app on db and loads what db holds.
func (c *Chain) openApp(db dbm.DB) (*app.App, error) {
	chain, err := app.New(log.NewNopLogger(), db, app.Options{Modules: c.modules, BaseApp: []func(*baseapp.BaseApp){
		baseapp.SetChainID(c.ID), baseapp.SetIAVLDisableFastNode(true),
	}})
	if err != nil {
		return nil, err
	}
	if c.setup != nil {
		c.setup(chain)
	}
	return chain, chain.LoadLatestVersion()
}

// begin adopts an app that has just imported genesis, and commits that state.
func (c *Chain) begin(chain *app.App, db dbm.DB, request *abci.RequestInitChain, response *abci.ResponseInitChain) error {
	c.App, c.db, c.initChain, c.history, c.appHash = chain, db, request, nil, response.AppHash
	c.height = request.InitialHeight - 1
	_, err := c.Block()
	return err
}

func (c *Chain) genesis(config Config) ([]byte, error) {
	cdc, state := c.App.Codec, c.App.DefaultGenesis()

	holders := []Account{Admin, Alice, Bob, Relayer}
	var gentxs []json.RawMessage
	for range max(config.Validators, 1) {
		operator, create, err := c.newValidator(ValidatorPower)
		if err != nil {
			return nil, err
		}
		tx, err := c.sign(operator, 0, 0, DefaultGas, Fee{}, create)
		if err != nil {
			return nil, err
		}
		gentx, err := c.App.TxConfig.TxJSONEncoder()(tx)
		if err != nil {
			return nil, err
		}
		holders, gentxs = append(holders, operator), append(gentxs, gentx)
	}

	var balances []banktypes.Balance
	for _, holder := range holders {
		balances = append(balances, banktypes.Balance{Address: holder.String(), Coins: sdk.NewCoins(c.Coin(InitialBalance))})
	}
	bank, position := banktypes.DefaultGenesisState(), map[string]int{}
	var accounts authtypes.GenesisAccounts
	for _, balance := range append(balances, config.Balances...) {
		if i, seen := position[balance.Address]; seen {
			bank.Balances[i].Coins = bank.Balances[i].Coins.Add(balance.Coins...)
			continue
		}
		position[balance.Address] = len(bank.Balances)
		bank.Balances = append(bank.Balances, balance)
		accounts = append(accounts, &authtypes.BaseAccount{Address: balance.Address, AccountNumber: uint64(len(accounts))})
	}

	staking := stakingtypes.DefaultGenesisState()
	staking.Params.BondDenom = c.Denom
	state[authtypes.ModuleName] = cdc.MustMarshalJSON(authtypes.NewGenesisState(authtypes.DefaultParams(), accounts))
	state[banktypes.ModuleName] = cdc.MustMarshalJSON(bank)
	state[stakingtypes.ModuleName] = cdc.MustMarshalJSON(staking)
	state[genutiltypes.ModuleName] = cdc.MustMarshalJSON(genutiltypes.NewGenesisState(gentxs))
	state[rolestypes.ModuleName] = cdc.MustMarshalJSON(&rolestypes.GenesisState{Grants: c.App.RolesKeeper.Names().AllRoles(Admin.String())})
	if config.Genesis != nil {
		if err := config.Genesis(cdc, state); err != nil {
			return nil, fmt.Errorf("editing the genesis of %s: %w", c.ID, err)
		}
	}
	return json.Marshal(state)
}
