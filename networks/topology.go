package networks

import (
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/services/service"
)

const (
	// Admin is the account that holds every role on every chain.
	Admin = "admin"

	maxValidators = 60 // over all chains; each takes ten ports
	maxAccounts   = 100
)

//go:embed topologies/*.toml
var embedded embed.FS

// namePattern keeps chain ids and account names usable as file names.
var namePattern = regexp.MustCompile(`^[a-zA-Z0-9][a-zA-Z0-9._-]{0,47}$`)

// Topology says what a local network runs.
type Topology struct {
	Extends      string        `toml:"extends" comment:"A built-in topology to start from. A key set here replaces its value there."`
	BlockTime    time.Duration `toml:"block_time" comment:"The mean pause between blocks under load. An idle chain pauses up to four times as long."`
	VotingPeriod time.Duration `toml:"voting_period" comment:"How long a governance proposal is open."`
	Accounts     []string      `toml:"accounts" comment:"Accounts to fund on every chain. admin is always among them."`
	Dashboard    bool          `toml:"dashboard" comment:"Whether to run the dashboard."`
	EVMRPCs      []string      `toml:"evm_rpcs" comment:"RPCs of EVM chains for smart contract wallets, such as '31337=http://127.0.0.1:8545'. The nodes and the gateway all get them."`
	Chains       []ChainSpec   `toml:"chain" comment:"One table for each chain."`

	Relay     RelaySpec     `toml:"relay" comment:"Connections between chains, and their relayers."`
	Broadcast BroadcastSpec `toml:"broadcast" comment:"The broadcast nodes."`
	Gateway   GatewaySpec   `toml:"gateway" comment:"The gateway to the broadcast nodes."`
	Payer     PayerSpec     `toml:"payer" comment:"Charging for messages."`
	Endpoint  EndpointSpec  `toml:"endpoint" comment:"Message libraries, verifiers and executors."`
	OIP       OIPSpec       `toml:"oip" comment:"Asset state and regulatory actions."`
	Links     *LinksSpec    `toml:"links" comment:"Distance between the processes. Without this table they connect directly."`
}

// ChainSpec describes one chain of a topology.
type ChainSpec struct {
	ID         string            `toml:"id" comment:"The chain id."`
	Denom      string            `toml:"denom" comment:"The token for staking and fees."`
	Validators int               `toml:"validators" comment:"How many validators run it, with equal stake."`
	GasPrice   float64           `toml:"gas_price" comment:"The least that its validators take for a unit of gas."`
	Balances   map[string]string `toml:"balances" comment:"Further coins for an account, such as alice = '1000uplay'."`
}

// SetDefaults gives the chain one validator.
func (c *ChainSpec) SetDefaults() { c.Validators = 1 }

// TopologyNames lists the built-in topologies.
func TopologyNames() []string {
	entries, _ := embedded.ReadDir("topologies") // the folder is compiled in
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = strings.TrimSuffix(entry.Name(), ".toml")
	}
	return names
}

// LoadTopology reads a topology file or, where there is no such file, the
// built-in topology of that name.
func LoadTopology(fileOrName string) (*Topology, error) {
	info, err := os.Stat(fileOrName)
	if err != nil || info.IsDir() {
		if name := strings.TrimSuffix(fileOrName, ".toml"); slices.Contains(TopologyNames(), name) {
			return builtin(name)
		}
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("topology %q is neither a file nor built in; %s", fileOrName, service.Suggest(fileOrName, TopologyNames()))
	}
	return readTopology(func(into any) error { return service.Load(fileOrName, into) })
}

// ParseTopology reads a topology from TOML text.
func ParseTopology(document string) (*Topology, error) {
	return readTopology(func(into any) error { return service.Decode([]byte(document), into) })
}

func builtin(name string) (*Topology, error) {
	document, err := embedded.ReadFile("topologies/" + name + ".toml")
	if err != nil {
		return nil, fmt.Errorf("no built-in topology is named %q; %s", name, service.Suggest(name, TopologyNames()))
	}
	return ParseTopology(string(document))
}

// readTopology decodes twice: first to learn the base, then over that base.
func readTopology(decode func(into any) error) (*Topology, error) {
	type unvalidated Topology
	var first unvalidated
	if err := decode(&first); err != nil {
		return nil, err
	}
	t := &Topology{BlockTime: 200 * time.Millisecond, VotingPeriod: 20 * time.Second, Accounts: []string{"alice", "bob"}}
	if first.Extends != "" {
		var err error
		if t, err = builtin(first.Extends); err != nil {
			return nil, fmt.Errorf("extends: %w", err)
		}
	}
	if err := decode(t); err != nil {
		return nil, err
	}
	t.Extends = ""
	return t, nil
}

// Validate reports the first thing that would keep the topology from running.
func (t *Topology) Validate() error {
	switch {
	case len(t.Chains) == 0:
		return errors.New("a topology needs at least one [[chain]]")
	case t.BlockTime < 10*time.Millisecond || t.BlockTime > time.Minute:
		return fmt.Errorf("block_time is %s, and must be from 10ms to 1m", t.BlockTime)
	case t.VotingPeriod < time.Second:
		return fmt.Errorf("voting_period is %s, and must be at least 1s", t.VotingPeriod)
	case len(t.Accounts) > maxAccounts:
		return fmt.Errorf("there are %d accounts, and the limit is %d", len(t.Accounts), maxAccounts)
	}
	validators := 0
	for i, c := range t.Chains {
		if err := t.validateChain(c); err != nil {
			return fmt.Errorf("chain[%d]: %w", i+1, err)
		}
		if slices.Index(t.chainIDs(), c.ID) != i {
			return fmt.Errorf("two chains have the id %q", c.ID)
		}
		validators += c.Validators
	}
	if validators > maxValidators {
		return fmt.Errorf("the chains have %d validators in all, and the limit is %d", validators, maxValidators)
	}
	for _, p := range parts() {
		if err := p.validate(t); err != nil {
			return err
		}
	}
	for _, name := range t.Accounts {
		if !namePattern.MatchString(name) {
			return fmt.Errorf("accounts: %q is not a name of letters, digits, dots and dashes", name)
		}
		if name == validatorKeyName || slices.Contains(t.serviceAccounts(), name) {
			return fmt.Errorf("accounts: the network itself uses the name %q", name)
		}
	}
	return t.Links.validate(t)
}

func (t *Topology) validateChain(c ChainSpec) error {
	switch {
	case !namePattern.MatchString(c.ID):
		return fmt.Errorf("id %q is not up to 48 letters, digits, dots and dashes, such as east-1", c.ID)
	case sdk.ValidateDenom(c.Denom) != nil:
		return fmt.Errorf("denom %q is not a denomination, such as umsv", c.Denom)
	case c.Validators < 1 || c.Validators > maxValidators:
		return fmt.Errorf("validators is %d, and must be from 1 to %d", c.Validators, maxValidators)
	case !(c.GasPrice >= 0 && c.GasPrice <= 100):
		return fmt.Errorf("gas_price is %v, and must be from 0 to 100", c.GasPrice)
	}
	for _, name := range slices.Sorted(maps.Keys(c.Balances)) {
		if !slices.Contains(t.users(), name) {
			return fmt.Errorf("balances: %q is not in accounts; %s", name, service.Suggest(name, t.users()))
		}
		if _, err := sdk.ParseCoinsNormalized(c.Balances[name]); err != nil {
			return fmt.Errorf("balances.%s: %q is not a list of coins, such as 1000uplay", name, c.Balances[name])
		}
	}
	return nil
}

// Chain returns the chain with the given id, or an error that suggests one.
func (t *Topology) Chain(id string) (*ChainSpec, error) {
	i := slices.Index(t.chainIDs(), id)
	if i < 0 {
		return nil, fmt.Errorf("the topology has no chain %q; %s", id, service.Suggest(id, t.chainIDs()))
	}
	return &t.Chains[i], nil
}

func (t *Topology) chainIDs() []string {
	ids := make([]string, len(t.Chains))
	for i, c := range t.Chains {
		ids[i] = c.ID
	}
	return ids
}

// users lists the accounts that people use: each has a mnemonic and is in the
// keyring of every home.
func (t *Topology) users() []string {
	return slices.Compact(slices.Sorted(slices.Values(append([]string{Admin}, t.Accounts...))))
}

// serviceAccounts lists the accounts that the network's own programs use.
func (t *Topology) serviceAccounts() []string {
	var names []string
	for _, p := range parts() {
		names = append(names, p.accounts(t)...)
	}
	slices.Sort(names)
	return slices.Compact(names)
}
