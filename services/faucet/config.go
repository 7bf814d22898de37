package faucet

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/services/internal/rpcserver"
	"github.com/missive-zone/missive/services/service"
)

// maxPerDay bounds the ledger, which is written whole for each grant.
const maxPerDay = 10_000

// Config is a faucet's configuration. Each limit counts the grants on one chain in the last 24 hours.
type Config struct {
	service.Config
	Listen           string         `toml:"listen" comment:"The address of the API."`
	KeyFile          string         `toml:"key_file" path:"true" comment:"The key whose tokens are given away. Fund it on every chain."`
	DataDir          string         `toml:"data_dir" path:"true" comment:"Where the last day's grants are kept, so that a restart lifts no limit."`
	PerAccountPerDay int            `toml:"per_account_per_day" comment:"Grants to one account, on each chain."`
	PerClientPerDay  int            `toml:"per_client_per_day" comment:"Grants that one IPv4 address or IPv6 /64 may ask for, on each chain."`
	TotalPerDay      int            `toml:"total_per_day" comment:"All grants on each chain, up to 10000."`
	Proxies          []netip.Prefix `toml:"proxies" comment:"Networks of your proxies, each of which must add its client to X-Forwarded-For."`
	Chains           []Chain        `toml:"chain" comment:"One table for each chain. A request that names none gets the first."`
}

// Chain is one chain's node, and what a request gets there.
type Chain struct {
	ID          string `toml:"id" chain:"true"`
	RPC         string `toml:"rpc" chain:"true"`
	GRPC        string `toml:"grpc" chain:"true"`
	GasPrice    string `toml:"gas_price" chain:"true"`
	MaxGasPrice string `toml:"max_gas_price" chain:"true"`
	Grant       string `toml:"grant" comment:"What one request gets, such as 10000000umsv."`
}

// DefaultConfig returns the defaults, which name no chain.
func DefaultConfig() Config {
	return Config{
		Config: service.DefaultConfig("127.0.0.1:7391"), Listen: "127.0.0.1:7390", DataDir: "faucet-data",
		PerAccountPerDay: 1, PerClientPerDay: 5, TotalPerDay: 1000,
	}
}

// Validate checks the configuration without contacting any chain.
func (c Config) Validate() error {
	switch {
	case c.KeyFile == "":
		return errors.New("key_file is not set: make a key with `missived keyfile new FILE`")
	case c.DataDir == "":
		return errors.New("data_dir is not set")
	case min(c.PerAccountPerDay, c.PerClientPerDay, c.TotalPerDay) < 1 || c.TotalPerDay > maxPerDay:
		return fmt.Errorf("each limit must be at least 1, and total_per_day at most %d", maxPerDay)
	case len(c.Chains) == 0:
		return errors.New("there is no [[chain]]; `missived faucet config` prints a file to pass to --config")
	}
	for i, served := range c.Chains {
		if served.ID == "" || slices.ContainsFunc(c.Chains[:i], func(other Chain) bool { return other.ID == served.ID }) {
			return fmt.Errorf("chain[%d] needs an id of its own", i+1)
		}
		if _, err := served.grant(); err != nil {
			return fmt.Errorf("chain[%d]: %w", i+1, err)
		}
		if err := chain.SettingsOf(served).Validate(); err != nil {
			return fmt.Errorf("chain[%d]: %w", i+1, err)
		}
	}
	return rpcserver.CheckProxies(c.Proxies, "")
}

func (c Chain) grant() (sdk.Coins, error) {
	exact, err := sdk.ParseDecCoins(c.Grant)
	coins, fractions := exact.TruncateDecimal()
	if err != nil || coins.IsZero() || !fractions.IsZero() {
		return nil, fmt.Errorf("grant %.100q is not a list of whole coins, such as 10000000umsv", c.Grant)
	}
	return coins, nil
}
