package founding

import (
	"cmp"
	"crypto/sha256"
	_ "embed" // for the template
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/missive-zone/missive/internal/health"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/networks/internal/genesis"
	"github.com/missive-zone/missive/pkg/textfile"
	"github.com/missive-zone/missive/services/service"
	payertypes "github.com/missive-zone/missive/x/payer/types"
)

// Template is a network's file to start from.
//
//go:embed template.toml
var Template string

// The services that a founder can run.
const (
	serviceNode      = "node"
	serviceGateway   = "gateway"
	serviceRelayer   = "relayer"
	serviceExecutor  = "executor"
	serviceDashboard = "dashboard"
	serviceFaucet    = "faucet"
)

var services = []string{serviceNode, serviceGateway, serviceRelayer, serviceExecutor, serviceDashboard, serviceFaucet}

// A founder's ports, as offsets from its base. They are a local network's.
var servicePorts = map[string]int{serviceDashboard: 0, serviceGateway: 1, serviceFaucet: 4, serviceNode: 10}

const (
	firstChainPort = 100 // ten for each chain
	firstAdminPort = 700 // in the order of services
	portCount      = 1000
)

// The listeners of a chain's node, as offsets from the first of its ten ports.
const (
	portRPC = iota
	portGRPC
	portREST
	portP2P
	portMetrics
)

// Plan describes a network. It is the founders' one shared file.
type Plan struct {
	Name             string                    `toml:"name"`
	Testnet          bool                      `toml:"testnet"`
	PublishURL       string                    `toml:"publish_url"`
	BlockTime        time.Duration             `toml:"block_time"`
	VotingPeriod     time.Duration             `toml:"voting_period"`
	UnbondingPeriod  time.Duration             `toml:"unbonding_period"`
	SnapshotInterval uint64                    `toml:"snapshot_interval"`
	Chains           []Chain                   `toml:"chain"`
	Connections      []networks.ConnectionSpec `toml:"connection" json:",omitempty"`
	Broadcast        Broadcast                 `toml:"broadcast"`
	Founders         []Founder                 `toml:"founder"`
	Roles            map[string][]string       `toml:"roles" json:",omitempty"`

	text string
}

// Chain is one chain of a plan. Its amounts are in its own token.
type Chain struct {
	ID           string            `toml:"id"`
	Denom        string            `toml:"denom"`
	GasPrice     float64           `toml:"gas_price"`
	Stake        int64             `toml:"stake"`
	Funds        int64             `toml:"funds"`
	ServiceFunds int64             `toml:"service_funds"`
	MinDeposit   int64             `toml:"min_deposit"`
	Balances     map[string]string `toml:"balances" json:",omitempty"`
	RPC          []string          `toml:"rpc" json:",omitempty"`
	REST         []string          `toml:"rest" json:",omitempty"`
	GRPC         []string          `toml:"grpc" json:",omitempty"`
}

// SetDefaults gives the amounts of the template.
func (c *Chain) SetDefaults() {
	c.GasPrice, c.Stake, c.Funds, c.ServiceFunds, c.MinDeposit = 0.001, 1e12, 1e12, 1e11, 1e9
}

func (c Chain) gasPrice() string { return genesis.GasPrice(c.GasPrice, c.Denom) }

// Broadcast says where the nodes are registered, and what messages cost.
type Broadcast struct {
	Chain    string `toml:"chain"`
	Charging bool   `toml:"charging"`
	// Deposit is what each gateway starts with.
	Deposit int64 `toml:"deposit"`
	Rates   Rates `toml:"rates"`
}

// Rates are x/payer's, in millionths of a coin.
type Rates struct {
	Message         uint64 `toml:"message"`
	ByteDay         uint64 `toml:"byte_day"`
	Congestion      uint64 `toml:"congestion"`
	TargetPerMinute uint64 `toml:"target_per_minute"`
	OrderedByte     uint64 `toml:"ordered_byte"`
}

// Founder is one party, on one machine.
type Founder struct {
	Name     string   `toml:"name"`
	Host     string   `toml:"host"`
	BasePort int      `toml:"base_port"`
	Chains   []string `toml:"chains" json:",omitempty"`
	Services []string `toml:"services" json:",omitempty"`
	// NodeURL and GatewayURL replace the plain URLs on Host, for a proxy or a certificate.
	NodeURL    string `toml:"node_url"`
	GatewayURL string `toml:"gateway_url"`
}

// SetDefaults gives the usual ports.
func (f *Founder) SetDefaults() { f.BasePort = networks.DefaultBasePort }

func (f Founder) validates(chainID string) bool {
	return len(f.Chains) == 0 || slices.Contains(f.Chains, chainID)
}

func (f Founder) runs(name string) bool { return slices.Contains(f.Services, name) }

// keyed lists the services of the founder that have an account.
func (f Founder) keyed() []string {
	return slices.DeleteFunc(slices.Clone(f.Services), func(name string) bool { return name == serviceDashboard })
}

// onLoopback reports whether the founder is reached only from its own machine.
func (f Founder) onLoopback() bool {
	ip, err := netip.ParseAddr(f.Host)
	return f.Host == "localhost" || err == nil && ip.IsLoopback()
}

// public returns the address at which others reach a port.
func (f Founder) public(offset int) string {
	return net.JoinHostPort(f.Host, strconv.Itoa(f.BasePort+offset))
}

// open returns what to listen on for that. A host's address may be on a router in front of it.
func (f Founder) open(offset int) string {
	if f.onLoopback() {
		return f.public(offset)
	}
	return fmt.Sprintf("0.0.0.0:%d", f.BasePort+offset)
}

// private returns the address of a port that is for the founder's own machine.
func (f Founder) private(offset int) string { return fmt.Sprintf("127.0.0.1:%d", f.BasePort+offset) }

func (f Founder) url(name string) string {
	given := map[string]string{serviceNode: f.NodeURL, serviceGateway: f.GatewayURL}
	return cmp.Or(given[name], "http://"+f.public(servicePorts[name]))
}

// LoadPlan reads and checks a network's file.
func LoadPlan(app App, path string) (*Plan, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	p, err := parsePlan(app, string(text))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return p, nil
}

func parsePlan(app App, text string) (*Plan, error) {
	rates := payertypes.DefaultParams().Rates
	p := &Plan{
		BlockTime: 500 * time.Millisecond, VotingPeriod: 48 * time.Hour, UnbondingPeriod: 21 * 24 * time.Hour,
		SnapshotInterval: app.AppConfig().StateSync.SnapshotInterval, text: text,
		Broadcast: Broadcast{Charging: true, Deposit: 1e11, Rates: Rates{rates.Message, rates.ByteDay, rates.Congestion, rates.TargetPerMinute, rates.OrderedByte}},
	}
	if err := service.Decode([]byte(text), p); err != nil {
		return nil, err
	}
	return p, p.check(app)
}

// digest names the plan's terms, however its file was saved or commented.
func (p *Plan) digest() string {
	terms, _ := json.Marshal(p) // Its one float has been checked.
	return sum(terms)
}

func sum(data []byte) string {
	digest := sha256.Sum256(data)
	return hex.EncodeToString(digest[:])
}

func (p *Plan) founder(name string) (Founder, error) {
	var names []string
	for _, f := range p.Founders {
		if f.Name == name {
			return f, nil
		}
		names = append(names, f.Name)
	}
	return Founder{}, fmt.Errorf("the network has no founder %q; %s", name, service.Suggest(name, names))
}

func (p *Plan) chainIDs() (ids []string) {
	for _, c := range p.Chains {
		ids = append(ids, c.ID)
	}
	return ids
}

func (p *Plan) knownChain(id string) error {
	if !slices.Contains(p.chainIDs(), id) {
		return fmt.Errorf("the network has no chain %q; %s", id, service.Suggest(id, p.chainIDs()))
	}
	return nil
}

// chainsOf returns the chains that a founder validates.
func (p *Plan) chainsOf(f Founder) []Chain {
	return slices.DeleteFunc(slices.Clone(p.Chains), func(c Chain) bool { return !f.validates(c.ID) })
}

// validators returns the founders that validate a chain.
func (p *Plan) validators(chainID string) []Founder {
	return slices.DeleteFunc(slices.Clone(p.Founders), func(f Founder) bool { return !f.validates(chainID) })
}

// running returns the founders that run a service.
func (p *Plan) running(name string) []Founder {
	return slices.DeleteFunc(slices.Clone(p.Founders), func(f Founder) bool { return !f.runs(name) })
}

// port returns the offset of one of a chain's listeners.
func (p *Plan) port(chainID string, listener int) int {
	return firstChainPort + 10*slices.Index(p.chainIDs(), chainID) + listener
}

// ports lists all that a founder listens on.
func (p *Plan) ports(f Founder) (all []int) {
	for _, c := range p.chainsOf(f) {
		for listener := range portMetrics + 1 {
			all = append(all, f.BasePort+p.port(c.ID, listener))
		}
	}
	for _, name := range f.Services {
		if all = append(all, f.BasePort+adminPort(name)); name != serviceRelayer && name != serviceExecutor {
			all = append(all, f.BasePort+servicePorts[name])
		}
	}
	return all
}

func adminPort(name string) int { return firstAdminPort + slices.Index(services, name) }

func (p *Plan) connections() (all genesis.Connections) {
	for _, c := range p.Connections {
		all = append(all, genesis.Connection(c))
	}
	return all
}

func (p *Plan) payerParams(c Chain) payertypes.Params {
	params, r := payertypes.DefaultParams(), p.Broadcast.Rates
	params.Denom, params.Charging = c.Denom, p.Broadcast.Charging && c.ID == p.Broadcast.Chain
	params.Rates = payertypes.Rates{Message: r.Message, ByteDay: r.ByteDay, Congestion: r.Congestion, TargetPerMinute: r.TargetPerMinute, OrderedByte: r.OrderedByte}
	return params
}

// Cautions lists what is allowed in the plan, but weakens the network.
func (p *Plan) Cautions() (all []string) {
	for _, c := range p.Chains {
		if n := len(p.validators(c.ID)); n < 4 {
			all = append(all, fmt.Sprintf("%s halts if any one of its %d validators stops. Four can lose one.", c.ID, n))
		}
		if len(p.publicRPC(c)) == 0 {
			all = append(all, fmt.Sprintf("%s lists no rpc, so whoever joins it must be given one.", c.ID))
		}
	}
	if n := len(p.running(serviceNode)); n > 0 && n < 3 {
		all = append(all, fmt.Sprintf("Chat stops if any one of the %d broadcast nodes does. Three can lose one.", n))
	}
	if len(p.Connections) > 0 && p.UnbondingPeriod < 3*health.ExpiresSoon {
		all = append(all, "With so short an unbonding_period a light client often has under a day left, which the doctor and the alerts report.")
	}
	if len(p.Connections) > 0 && len(p.running(serviceRelayer)) == 0 {
		all = append(all, "No founder runs a relayer, and nothing crosses between the chains until somebody does.")
	}
	return all
}

// publicRPC never lists a validator, but for one that only its own machine can reach.
func (p *Plan) publicRPC(c Chain) []string {
	urls := slices.Clone(c.RPC)
	for _, f := range p.validators(c.ID) {
		if len(c.RPC) == 0 && f.onLoopback() {
			urls = append(urls, "http://"+f.private(p.port(c.ID, portRPC)))
		}
	}
	return urls
}
