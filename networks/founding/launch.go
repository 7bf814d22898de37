package founding

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"time"

	sdkmath "cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
	"github.com/ethereum/go-ethereum/common"

	"github.com/missive-zone/missive/networks/internal/genesis"
	"github.com/missive-zone/missive/services/service"
	gaspricetypes "github.com/missive-zone/missive/x/gasprice/types"
	payertypes "github.com/missive-zone/missive/x/payer/types"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

// LaunchFile is the name of a launch, in the folder that Assemble writes and in each founder's.
const LaunchFile = "launch.json"

// Launch is all that each genesis follows from. A founder builds them from it
// again, so whoever assembled it need not be trusted.
type Launch struct {
	Version int `json:"version"`
	// Network is the text of the plan.
	Network     string    `json:"network"`
	GenesisTime time.Time `json:"genesis_time"`
	// Founders are in the plan's order.
	Founders []Card `json:"founders"`
	// Genesis holds the SHA-256 of each chain's file.
	Genesis map[string]string `json:"genesis"`

	plan *Plan
}

// Fingerprint is the same for founders who have the same launch.
func (l *Launch) Fingerprint() string {
	parts := []string{l.plan.digest()}
	for _, card := range l.Founders {
		parts = append(parts, card.identities()...)
	}
	for _, id := range l.plan.chainIDs() {
		parts = append(parts, l.Genesis[id])
	}
	return sum([]byte(strings.Join(parts, " ")))[:32]
}

// Assemble builds and tries each genesis, and writes to the folder out the launch
// and each chain's genesis.json, chain.json and assetlist.json. The chains start at the
// given time. With none, that is now, or the time of a launch in out that has these cards:
// repeating it then changes nothing that has been published.
func Assemble(app App, p *Plan, cards []Card, at time.Time, out string) (*Launch, error) {
	l := &Launch{Version: formatVersion, Network: p.text, GenesisTime: at.UTC(), Genesis: map[string]string{}, plan: p}
	if err := l.take(app, cards); err != nil {
		return nil, err
	}
	earlier, err := readLaunch(app, filepath.Join(out, LaunchFile))
	repeated := err == nil && reflect.DeepEqual(earlier.Founders, l.Founders) // A card names the terms.
	switch {
	case !at.IsZero():
	case repeated:
		l.GenesisTime = earlier.GenesisTime
	default:
		l.GenesisTime = time.Now().UTC().Truncate(time.Second)
	}
	documents := map[string][]byte{}
	for _, c := range p.Chains {
		document, err := l.build(app, c)
		if err != nil {
			return nil, fmt.Errorf("genesis of %s: %w", c.ID, err)
		}
		documents[c.ID], l.Genesis[c.ID] = document, sum(document)
	}
	// Until the last step the folder holds no launch, so an interrupted run is repeated whole.
	same := repeated && earlier.Fingerprint() == l.Fingerprint()
	if !same {
		if err := os.RemoveAll(filepath.Join(out, LaunchFile)); err != nil {
			return nil, err
		}
	}
	for _, c := range p.Chains {
		folder := filepath.Join(out, c.ID)
		entry, err := l.registryEntry(c)
		if err != nil {
			return nil, err
		}
		err = service.WriteFile(filepath.Join(folder, "genesis.json"), documents[c.ID], 0o644)
		for name, content := range map[string]any{"chain.json": entry, "assetlist.json": p.assetList(c)} {
			// People add servers and logos to these.
			if path := filepath.Join(folder, name); !same || !exists(path) {
				err = errors.Join(err, writeJSON(path, content))
			}
		}
		if err != nil {
			return nil, err
		}
	}
	return l, writeJSON(filepath.Join(out, LaunchFile), l)
}

// take checks that there is one card for each founder, and that no two share a key.
func (l *Launch) take(app App, cards []Card) error {
	byName, owners := map[string]Card{}, map[string]string{}
	for _, card := range cards {
		if err := card.check(app, l.plan); err != nil {
			return err
		}
		if _, twice := byName[card.Name]; twice {
			return fmt.Errorf("there are two cards of %s", card.Name)
		}
		byName[card.Name] = card
		for _, identity := range card.identities() {
			if owner, taken := owners[identity]; taken {
				return fmt.Errorf("%s has the key of %s, which %s has already", card.Name, identity, owner)
			}
			owners[identity] = card.Name
		}
	}
	var missing []string
	l.Founders = nil
	for _, f := range l.plan.Founders {
		card, found := byName[f.Name]
		if l.Founders = append(l.Founders, card); !found {
			missing = append(missing, f.Name)
		}
	}
	if len(missing) > 0 {
		return fmt.Errorf("there is no card of %s", strings.Join(missing, ", "))
	}
	return nil
}

func readLaunch(app App, path string) (*Launch, error) {
	l := new(Launch)
	err := readJSON(path, "a network's launch", l)
	if err != nil {
		return nil, err
	}
	if l.plan, err = parsePlan(app, l.Network); err == nil {
		err = l.take(app, l.Founders)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return l, nil
}

func (l *Launch) card(name string) Card {
	return l.Founders[slices.IndexFunc(l.Founders, func(c Card) bool { return c.Name == name })]
}

// holder returns the account of a founder's name or of an address.
func (l *Launch) holder(name string) sdk.AccAddress {
	if address, err := sdk.AccAddressFromBech32(name); err == nil {
		return address
	}
	return l.card(name).operator()
}

// build returns a chain's genesis, which it has tried.
func (l *Launch) build(app App, c Chain) ([]byte, error) {
	p := l.plan
	g := genesis.New(app.Codec, app.DefaultGenesis(), genesis.Chain{ID: c.ID, Denom: c.Denom})
	var (
		chains  []genesis.Chain
		workers genesis.Workers
	)
	for _, other := range p.Chains {
		chains = append(chains, genesis.Chain{ID: other.ID, Denom: other.Denom})
	}
	for _, f := range p.running(serviceExecutor) {
		workers.Executor = l.card(f.Name).account(serviceExecutor).String()
	}
	err := errors.Join(
		l.addFounders(g, c), l.addBroadcast(g, c), l.addRoles(g, app.Roles),
		g.SetVoting(p.VotingPeriod, c.MinDeposit), g.AddRoutes(chains, p.connections()), g.AddEndpoints(chains, workers),
		genesis.Edit(g, stakingtypes.ModuleName, func(s *stakingtypes.GenesisState) error {
			s.Params.UnbondingTime = p.UnbondingPeriod
			return nil
		}),
		genesis.Edit(g, banktypes.ModuleName, func(s *banktypes.GenesisState) error {
			s.DenomMetadata = append(s.DenomMetadata, p.tokens(c)...)
			return nil
		}),
		genesis.Edit(g, gaspricetypes.ModuleName, func(s *gaspricetypes.GenesisState) error {
			if c.GasPrice > 0 {
				s.Minimum = c.gasPrice()
			}
			return nil
		}),
	)
	if err != nil {
		return nil, err
	}
	params := app.ConsensusParams()
	params.Evidence.MaxAgeDuration = p.UnbondingPeriod
	document, err := g.Document(l.GenesisTime, params)
	if err != nil {
		return nil, err
	}
	return document, app.TryGenesis(document)
}

func (l *Launch) addFounders(g *genesis.Builder, c Chain) error {
	commission := stakingtypes.NewCommissionRates(sdkmath.LegacyNewDecWithPrec(5, 2), sdkmath.LegacyNewDecWithPrec(2, 1), sdkmath.LegacyNewDecWithPrec(1, 2))
	for _, f := range l.plan.validators(c.ID) {
		card := l.card(f.Name)
		g.AddAccount(card.operator(), g.Coin(c.Funds))
		if err := g.AddValidator(f.Name, card.operator(), card.Validators[c.ID].ConsensusKey, c.Stake, commission); err != nil {
			return err
		}
		for _, name := range f.keyed() {
			if c.ID == l.plan.Broadcast.Chain || name != serviceNode && name != serviceGateway {
				g.AddAccount(card.account(name), g.Coin(c.ServiceFunds))
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(c.Balances)) {
		coins, err := genesis.ParseCoins(c.Balances[name])
		if err != nil {
			return err
		}
		g.AddAccount(l.holder(name), coins...)
	}
	return nil
}

func (l *Launch) addBroadcast(g *genesis.Builder, c Chain) error {
	var payers []common.Address
	for _, f := range l.plan.Founders {
		card, here := l.card(f.Name), c.ID == l.plan.Broadcast.Chain
		if here && f.runs(serviceNode) {
			if err := g.AddNode(card.operator(), card.Services[serviceNode], f.url(serviceNode)); err != nil {
				return err
			}
		}
		if here && f.runs(serviceGateway) {
			payer, err := payertypes.PayerOf(card.key(serviceGateway))
			if err != nil {
				return err
			}
			payers = append(payers, payer)
		}
	}
	return g.SetPayers(l.plan.payerParams(c), payers, l.plan.Broadcast.Deposit)
}

func (l *Launch) addRoles(g *genesis.Builder, roles []string) error {
	return genesis.Edit(g, rolestypes.ModuleName, func(s *rolestypes.GenesisState) error {
		for _, role := range roles {
			for _, name := range slices.Concat(l.plan.Roles[role], l.plan.Roles[allRoles]) {
				if grant := (rolestypes.Grant{Role: role, Account: l.holder(name).String()}); !slices.Contains(s.Grants, grant) {
					s.Grants = append(s.Grants, grant)
				}
			}
		}
		return nil
	})
}
