package founding

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"

	sdkmath "cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/networks/internal/genesis"
	"github.com/missive-zone/missive/services/service"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

const (
	maxFounders = 100
	maxChains   = 20
	maxAmount   = 1e18
	// minStake is one unit of voting power.
	minStake     = 1_000_000
	minUnbonding = time.Hour
	// allRoles, as a key of [roles], stands for each.
	allRoles = "all"
)

var (
	// maxBalance leaves room for a token with 18 decimals. So much of a staking token would overflow the voting power.
	maxBalance = sdkmath.NewIntWithDecimal(1, 36)
	// namePattern keeps a name usable for a file and a systemd unit.
	namePattern = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]{0,47}$`)
	hostPattern = regexp.MustCompile(`^[a-zA-Z0-9]([a-zA-Z0-9.-]{0,251}[a-zA-Z0-9])?$`)
)

func checkName(key, name string) error {
	if !namePattern.MatchString(name) {
		return fmt.Errorf("%s %.60q is not up to 48 small letters, digits, dots and dashes", key, name)
	}
	return nil
}

func checkHost(host string) error {
	if ip, err := netip.ParseAddr(host); err == nil && !ip.IsUnspecified() && ip.Zone() == "" || err != nil && hostPattern.MatchString(host) {
		return nil
	}
	return fmt.Errorf("%.300q is not a name or an address at which others reach a machine, with no port", host)
}

// checkPublicURL refuses what must not be published, or could not stand in a home's files.
func checkPublicURL(text string) error {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || strings.ContainsAny(text, "\"\\, ") || !isPrintable(text) {
		return fmt.Errorf("%.300q is not an http or https URL", chain.Redact(text))
	}
	if u.User != nil {
		return errPassword
	}
	return nil
}

var errPassword = errors.New("an address has a user or password, and this file is public")

func hasPassword(address string) bool { return strings.Contains(address, "@") }

func isPrintable(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) })
}

// check reports the first thing that would keep the network from running.
func (p *Plan) check(app App) error {
	switch usualInterval := app.AppConfig().StateSync.SnapshotInterval; {
	case len(p.Chains) == 0 || len(p.Chains) > maxChains:
		return fmt.Errorf("a network needs from 1 to %d [[chain]] tables, not %d", maxChains, len(p.Chains))
	case len(p.Founders) == 0 || len(p.Founders) > maxFounders:
		return fmt.Errorf("a network needs from 1 to %d [[founder]] tables, not %d", maxFounders, len(p.Founders))
	case p.BlockTime < 100*time.Millisecond || p.BlockTime > 10*time.Second:
		return fmt.Errorf("block_time is %s, and must be from 100ms to 10s", p.BlockTime)
	case p.UnbondingPeriod < minUnbonding:
		return fmt.Errorf("unbonding_period is %s, and must be at least %s", p.UnbondingPeriod, minUnbonding)
	case p.VotingPeriod < 2*time.Second || p.VotingPeriod > p.UnbondingPeriod/2:
		return fmt.Errorf("voting_period is %s, and must be from 2s to half of unbonding_period: a client that is proposed must outlast the vote", p.VotingPeriod)
	case p.SnapshotInterval == 0 || p.SnapshotInterval > usualInterval:
		return fmt.Errorf("snapshot_interval is %d, and must be from 1 to %d: a node that joins expects a snapshot by then", p.SnapshotInterval, usualInterval)
	}
	if p.PublishURL != "" {
		if err := checkPublicURL(p.PublishURL); err != nil {
			return fmt.Errorf("publish_url: %w", err)
		}
	}
	for i, c := range p.Chains {
		if err := p.checkChain(app, c, p.Chains[:i]); err != nil {
			return fmt.Errorf("chain[%d]: %w", i+1, err)
		}
	}
	if p.Broadcast.Chain != "" {
		if err := p.knownChain(p.Broadcast.Chain); err != nil {
			return fmt.Errorf("broadcast.chain: %w", err)
		}
	}
	for i, f := range p.Founders {
		if err := cmp.Or(p.checkFounder(f, p.Founders[:i]), p.checkServices(f)); err != nil {
			return fmt.Errorf("founder[%d]: %w", i+1, err)
		}
	}
	for _, c := range p.Chains {
		if len(p.validators(c.ID)) == 0 {
			return fmt.Errorf("no founder validates %s", c.ID)
		}
	}
	return cmp.Or(checkName("name", p.Name), p.connections().Validate("connection", p.knownChain), p.checkBroadcast(), p.checkRoles(app.Roles))
}

func (p *Plan) checkChain(app App, c Chain, earlier []Chain) error {
	if err := cmp.Or(checkName("id", c.ID), queuetypes.ValidateChainID(c.ID)); err != nil {
		return err
	}
	switch {
	case slices.Contains(services, c.ID):
		return fmt.Errorf("id %s is a service's name, and the two would share a log and a unit", c.ID)
	case slices.ContainsFunc(c.GRPC, hasPassword):
		return fmt.Errorf("grpc: %w", errPassword)
	case sdk.ValidateDenom(c.Denom) != nil || strings.Contains(c.Denom, "/"):
		return fmt.Errorf("denom %.60q is not a plain denomination, such as umsv", c.Denom)
	case slices.ContainsFunc(earlier, func(other Chain) bool { return other.ID == c.ID || other.Denom == c.Denom }):
		return fmt.Errorf("an earlier chain has the id %s or the denom %s", c.ID, c.Denom)
	case !(c.GasPrice >= 1e-9 && c.GasPrice <= 100 || c.GasPrice == 0 && p.Testnet):
		return fmt.Errorf("gas_price is %v, and must be from 0.000000001 to 100; only a testnet can have 0", c.GasPrice)
	case c.Stake < minStake || c.Stake > maxAmount/1000:
		return fmt.Errorf("stake is %d, and must be from %d to 10^15", c.Stake, minStake)
	case c.MinDeposit < 1 || c.Funds <= c.MinDeposit || c.Funds > maxAmount:
		return errors.New("min_deposit must be above 0, and funds above it and at most 10^18: a founder must be able to propose")
	case c.ServiceFunds < 1 || c.ServiceFunds > maxAmount:
		return fmt.Errorf("service_funds is %d, and must be from 1 to 10^18", c.ServiceFunds)
	}
	for _, u := range slices.Concat(c.RPC, c.REST) {
		if err := checkPublicURL(u); err != nil {
			return err
		}
	}
	if err := (chain.Config{RPC: "http://127.0.0.1:26657", GRPC: strings.Join(c.GRPC, ",")}).Validate(); err != nil {
		return err
	}
	for _, holder := range slices.Sorted(maps.Keys(c.Balances)) {
		coins, err := genesis.ParseCoins(c.Balances[holder])
		if err = cmp.Or(p.checkHolder(holder), app.checkNoModule(holder), err); err != nil {
			return fmt.Errorf("balances: %w", err)
		}
		if coins.AmountOf(c.Denom).GT(sdkmath.NewInt(maxAmount)) || slices.ContainsFunc(coins, func(coin sdk.Coin) bool { return coin.Amount.GT(maxBalance) }) {
			return fmt.Errorf("balances.%s: an amount is at most 10^18 of the staking token, and 10^36 of another", holder)
		}
		for _, other := range p.Chains {
			if other.ID != c.ID && other.issuesAny(coins) {
				return fmt.Errorf("balances.%s: %s issues one of %s too, and a token has one home", holder, other.ID, coins)
			}
		}
	}
	return nil
}

func (c Chain) issuesAny(coins sdk.Coins) bool {
	issued := sdk.Coins{sdk.Coin{Denom: c.Denom}}
	for _, text := range c.Balances {
		more, _ := genesis.ParseCoins(text) // That chain's own check reports it.
		issued = append(issued, more...)
	}
	return slices.ContainsFunc(issued, func(coin sdk.Coin) bool { return slices.Contains(coins.Denoms(), coin.Denom) })
}

// checkHolder accepts a founder's name or an address.
func (p *Plan) checkHolder(holder string) error {
	if _, err := sdk.AccAddressFromBech32(holder); err == nil {
		return nil
	} else if strings.HasPrefix(holder, chain.AddressPrefix+"1") {
		return fmt.Errorf("%.100q is not an address: %w", holder, err)
	}
	_, err := p.founder(holder)
	return err
}

func (p *Plan) checkFounder(f Founder, earlier []Founder) error {
	if err := checkName("name", f.Name); err != nil {
		return err
	}
	if err := checkHost(f.Host); err != nil {
		return fmt.Errorf("host: %w", err)
	}
	if f.BasePort < 1024 || f.BasePort > 65536-portCount {
		return fmt.Errorf("base_port is %d, and must be from 1024 to %d", f.BasePort, 65536-portCount)
	}
	for _, other := range earlier {
		sameMachine := strings.EqualFold(other.Host, f.Host) || other.onLoopback() && f.onLoopback()
		switch {
		case other.Name == f.Name:
			return fmt.Errorf("an earlier founder is named %s", f.Name)
		case other.onLoopback() != f.onLoopback():
			return fmt.Errorf("%s and %s cannot reach each other: only one has a loopback host", other.Name, f.Name)
		case sameMachine && slices.ContainsFunc(p.ports(f), func(port int) bool { return slices.Contains(p.ports(other), port) }):
			return fmt.Errorf("%s needs ports that %s has on the same machine: set their base_port %d apart", f.Name, other.Name, portCount)
		case f.runs(serviceNode) && other.runs(serviceNode) && f.url(serviceNode) == other.url(serviceNode):
			return fmt.Errorf("the node of %s has the same URL as that of %s", f.Name, other.Name)
		}
	}
	for _, id := range f.Chains {
		if err := p.knownChain(id); err != nil {
			return fmt.Errorf("chains: %w", err)
		}
	}
	return nil
}

func (p *Plan) checkServices(f Founder) error {
	for i, name := range f.Services {
		switch {
		case !slices.Contains(services, name):
			return fmt.Errorf("services: there is no service %.60q; %s", name, service.Suggest(name, services))
		case slices.Index(f.Services, name) != i:
			return fmt.Errorf("services: %s is listed twice", name)
		}
	}
	for _, name := range []string{serviceNode, serviceGateway} {
		switch given := f.url(name) != (Founder{Host: f.Host, BasePort: f.BasePort}).url(name); {
		case given && !f.runs(name):
			return fmt.Errorf("%s_url is set, but services has no %[1]s", name)
		case !f.runs(name):
		case hasPassword(f.url(name)):
			return fmt.Errorf("%s_url: %w", name, errPassword)
		case p.Broadcast.Chain == "":
			return fmt.Errorf("its %s needs broadcast.chain", name)
		case !f.validates(p.Broadcast.Chain):
			return fmt.Errorf("its %s needs a node of %s: add that to chains", name, p.Broadcast.Chain)
		default:
			if err := registrytypes.ValidateURL(f.url(name)); err != nil {
				return fmt.Errorf("%s_url: %w", name, err)
			}
		}
	}
	switch chains := len(p.chainsOf(f)); {
	case f.runs(serviceRelayer) && chains < 2:
		return errors.New("its relayer needs nodes of two chains")
	case f.runs(serviceExecutor) && (chains < 2 || chains < len(p.Chains)):
		return errors.New("its executor needs a node of every chain, and two at least")
	case f.runs(serviceExecutor) && len(p.running(serviceExecutor)) > 1:
		return errors.New("only one founder can run the default executor")
	case f.runs(serviceFaucet) && !p.Testnet:
		return errors.New("a faucet gives tokens away, so it needs testnet = true")
	}
	return nil
}

func (p *Plan) checkBroadcast() error {
	switch {
	case len(p.running(serviceGateway)) > 0 && len(p.running(serviceNode)) == 0:
		return errors.New("a gateway needs a founder that runs a node")
	case p.Broadcast.Deposit < 1 || p.Broadcast.Deposit > maxAmount:
		return fmt.Errorf("broadcast.deposit is %d, and must be from 1 to 10^18", p.Broadcast.Deposit)
	}
	if err := p.payerParams(p.Chains[0]).Validate(); err != nil {
		return fmt.Errorf("broadcast.rates: %w", err)
	}
	return nil
}

func (p *Plan) checkRoles(roles []string) error {
	known := append(slices.Clone(roles), allRoles)
	for _, role := range slices.Sorted(maps.Keys(p.Roles)) {
		if !slices.Contains(known, role) {
			return fmt.Errorf("roles: there is no role %.60q; %s", role, service.Suggest(role, known))
		}
		for _, holder := range p.Roles[role] {
			if err := p.checkHolder(holder); err != nil {
				return fmt.Errorf("roles.%s: %w", role, err)
			}
		}
	}
	return nil
}
