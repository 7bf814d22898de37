package networks

import (
	"encoding/json"
	"fmt"
	"slices"
	"time"

	sdkmath "cosmossdk.io/math"
	cmtcfg "github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/privval"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/cosmos/cosmos-sdk/codec"
	cryptocodec "github.com/cosmos/cosmos-sdk/crypto/codec"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"
	sdk "github.com/cosmos/cosmos-sdk/types"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"
	govtypes "github.com/cosmos/cosmos-sdk/x/gov/types"
	govv1 "github.com/cosmos/cosmos-sdk/x/gov/types/v1"
	slashingtypes "github.com/cosmos/cosmos-sdk/x/slashing/types"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
	"github.com/cosmos/gogoproto/proto"
)

// Amounts of a chain's own token at genesis.
const (
	userFunds      = 1_000_000_000_000
	serviceFunds   = 1_000_000_000_000_000
	validatorStake = 1_000_000_000
	minDeposit     = 1_000_000
)

// App is what the launcher needs to know of the chain's application.
type App struct {
	Codec codec.Codec
	// Genesis returns each module's default state, with every role granted to admin.
	Genesis         func(admin string) (map[string]json.RawMessage, error)
	ConsensusParams func() *cmttypes.ConsensusParams
	CometConfig     func() *cmtcfg.Config
	AppConfig       func() *serverconfig.Config
	// UpgradeAt tells the stopped node in home to upgrade its state in the block at a height.
	UpgradeAt func(home string, height int64) error
}

// genesis is the initial state of one chain, while it is being put together.
type genesis struct {
	chain ChainSpec
	time  time.Time

	cdc      codec.Codec
	modules  map[string]json.RawMessage
	balances map[string]sdk.Coins // by address
}

// fund adds coins to an address, which may be a module's, and to the supply.
func (g *genesis) fund(address string, coins ...sdk.Coin) {
	g.balances[address] = g.balances[address].Add(coins...)
}

// editGenesis changes the genesis state of one module.
func editGenesis[S any, P interface {
	*S
	proto.Message
}](g *genesis, module string, edit func(P) error) (err error) {
	state := P(new(S))
	if err = g.cdc.UnmarshalJSON(g.modules[module], state); err == nil {
		err = edit(state)
	}
	if err == nil {
		g.modules[module], err = g.cdc.MarshalJSON(state)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", module, err)
	}
	return nil
}

func (n *localnet) buildGenesis(spec ChainSpec) ([]byte, error) {
	modules, err := n.app.Genesis(n.address(Admin))
	if err != nil {
		return nil, err
	}
	g := &genesis{chain: spec, time: time.Now().UTC(), cdc: n.app.Codec, modules: modules, balances: map[string]sdk.Coins{}}
	steps := []func(*localnet, *genesis) error{addAccounts, addValidators, shortenVoting, tolerateDowntime}
	for _, p := range parts() {
		steps = append(steps, p.genesis)
	}
	for _, step := range append(steps, addBalances) {
		if err := step(n, g); err != nil {
			return nil, err
		}
	}
	state, err := json.Marshal(g.modules)
	if err != nil {
		return nil, err
	}
	document := genutiltypes.NewAppGenesisWithVersion(spec.ID, state)
	document.GenesisTime = g.time
	document.Consensus.Params = n.app.ConsensusParams()
	if err := document.ValidateAndComplete(); err != nil {
		return nil, err
	}
	return json.MarshalIndent(document, "", "  ")
}

func addAccounts(n *localnet, g *genesis) error {
	var accounts authtypes.GenesisAccounts
	add := func(name string, amount int64) {
		accounts = append(accounts, authtypes.NewBaseAccount(n.key(name).PubKey().Address().Bytes(), nil, uint64(len(accounts)), 0))
		g.fund(n.address(name), sdk.NewInt64Coin(g.chain.Denom, amount))
	}
	for _, name := range n.topology.users() {
		add(name, userFunds)
		more, err := sdk.ParseCoinsNormalized(g.chain.Balances[name])
		if err != nil {
			return err
		}
		g.fund(n.address(name), more...)
	}
	for _, name := range n.topology.serviceAccounts() {
		add(name, serviceFunds)
	}
	for i := range g.chain.Validators {
		add(validatorName(g.chain.ID, i), userFunds)
	}
	return editGenesis(g, authtypes.ModuleName, func(s *authtypes.GenesisState) (err error) {
		s.Accounts, err = authtypes.PackAccounts(accounts)
		return err
	})
}

// addValidators lists each validator as staked but not yet bonded. The staking
// module then bonds it at InitChain, with the hooks that slashing relies on.
func addValidators(n *localnet, g *genesis) error {
	return editGenesis(g, stakingtypes.ModuleName, func(s *stakingtypes.GenesisState) error {
		s.Params.BondDenom = g.chain.Denom
		for i, v := range n.chain(g.chain.ID).Validators {
			name, paths := validatorName(g.chain.ID, i), cmtcfg.DefaultConfig().SetRoot(v.Home)
			signer := privval.LoadOrGenFilePV(paths.PrivValidatorKeyFile(), paths.PrivValidatorStateFile())
			key, err := cryptocodec.FromCmtPubKeyInterface(signer.Key.PubKey)
			if err != nil {
				return err
			}
			operator := sdk.ValAddress(n.key(name).PubKey().Address()).String()
			validator, err := stakingtypes.NewValidator(operator, key, stakingtypes.Description{Moniker: name})
			if err != nil {
				return err
			}
			validator, shares := validator.AddTokensFromDel(sdkmath.NewInt(validatorStake))
			s.Validators = append(s.Validators, validator)
			s.Delegations = append(s.Delegations, stakingtypes.NewDelegation(n.address(name), operator, shares))
			g.fund(authtypes.NewModuleAddress(stakingtypes.NotBondedPoolName).String(), sdk.NewCoin(g.chain.Denom, validator.Tokens))
		}
		return nil
	})
}

func shortenVoting(n *localnet, g *genesis) error {
	return editGenesis(g, govtypes.ModuleName, func(s *govv1.GenesisState) error {
		period, expedited := n.topology.VotingPeriod, n.topology.VotingPeriod/2
		s.Params.VotingPeriod, s.Params.ExpeditedVotingPeriod = &period, &expedited
		s.Params.MinDeposit = sdk.NewCoins(sdk.NewInt64Coin(g.chain.Denom, minDeposit))
		s.Params.ExpeditedMinDeposit = sdk.NewCoins(sdk.NewInt64Coin(g.chain.Denom, 5*minDeposit))
		return nil
	})
}

// tolerateDowntime lets people stop a validator and start it again without
// finding it jailed.
func tolerateDowntime(_ *localnet, g *genesis) error {
	return editGenesis(g, slashingtypes.ModuleName, func(s *slashingtypes.GenesisState) error {
		s.Params.MinSignedPerWindow = sdkmath.LegacyZeroDec()
		return nil
	})
}

func addBalances(_ *localnet, g *genesis) error {
	return editGenesis(g, banktypes.ModuleName, func(s *banktypes.GenesisState) error {
		for address, coins := range g.balances {
			s.Balances = append(s.Balances, banktypes.Balance{Address: address, Coins: slices.Clone(coins)})
			s.Supply = s.Supply.Add(coins...)
		}
		s.Balances = banktypes.SanitizeGenesisBalances(s.Balances)
		return nil
	})
}
