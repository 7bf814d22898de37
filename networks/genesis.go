package networks

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	sdkmath "cosmossdk.io/math"
	cmtcfg "github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/privval"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/cosmos/cosmos-sdk/codec"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"
	slashingtypes "github.com/cosmos/cosmos-sdk/x/slashing/types"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
	ibcexported "github.com/cosmos/ibc-go/v8/modules/core/exported"
	ibctypes "github.com/cosmos/ibc-go/v8/modules/core/types"

	"github.com/missive-zone/missive/networks/internal/genesis"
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

func (n *localnet) buildGenesis(spec ChainSpec) ([]byte, error) {
	modules, err := n.app.Genesis(n.address(Admin))
	if err != nil {
		return nil, err
	}
	g := genesis.New(n.app.Codec, modules, genesis.Chain{ID: spec.ID, Denom: spec.Denom})
	if err := errors.Join(n.addAccounts(g, spec), n.addValidators(g), g.SetVoting(n.topology.VotingPeriod, minDeposit), tolerateDowntime(g), onlyRemoteClients(g)); err != nil {
		return nil, err
	}
	for _, p := range parts() {
		if err := p.genesis(n, g); err != nil {
			return nil, err
		}
	}
	return g.Document(time.Now(), n.app.ConsensusParams())
}

func (n *localnet) addAccounts(g *genesis.Builder, spec ChainSpec) error {
	for _, name := range n.topology.users() {
		more, err := genesis.ParseCoins(spec.Balances[name])
		if err != nil {
			return fmt.Errorf("balances.%s: %w", name, err)
		}
		g.AddAccount(n.account(name), more.Add(g.Coin(userFunds))...)
	}
	for _, name := range n.topology.serviceAccounts() {
		g.AddAccount(n.account(name), g.Coin(serviceFunds))
	}
	for i := range spec.Validators {
		g.AddAccount(n.account(validatorName(spec.ID, i)), g.Coin(userFunds))
	}
	return nil
}

func (n *localnet) addValidators(g *genesis.Builder) error {
	free := stakingtypes.NewCommissionRates(sdkmath.LegacyZeroDec(), sdkmath.LegacyZeroDec(), sdkmath.LegacyZeroDec())
	for i, v := range n.chain(g.Chain.ID).Validators {
		name, paths := validatorName(g.Chain.ID, i), cmtcfg.DefaultConfig().SetRoot(v.Home)
		signer := privval.LoadOrGenFilePV(paths.PrivValidatorKeyFile(), paths.PrivValidatorStateFile())
		if err := g.AddValidator(name, n.account(name), signer.Key.PubKey, validatorStake, free); err != nil {
			return err
		}
	}
	return nil
}

// tolerateDowntime lets people stop a validator and start it again without
// finding it jailed.
func tolerateDowntime(g *genesis.Builder) error {
	return genesis.Edit(g, slashingtypes.ModuleName, func(s *slashingtypes.GenesisState) error {
		s.Params.MinSignedPerWindow = sdkmath.LegacyZeroDec()
		return nil
	})
}

// onlyRemoteClients turns off ibc-go's client of the chain itself. It is written in every
// block, so that no two readings of the list of clients would agree.
func onlyRemoteClients(g *genesis.Builder) error {
	return genesis.Edit(g, ibcexported.ModuleName, func(s *ibctypes.GenesisState) error {
		s.ClientGenesis.Params.AllowedClients = []string{ibcexported.Tendermint}
		return nil
	})
}

// genesisChains lists the topology's chains as a genesis needs them.
func (t *Topology) genesisChains() []genesis.Chain {
	chains := make([]genesis.Chain, len(t.Chains))
	for i, c := range t.Chains {
		chains[i] = genesis.Chain{ID: c.ID, Denom: c.Denom}
	}
	return chains
}
