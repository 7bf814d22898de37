package executor

import (
	"fmt"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/services/internal/worker"
	"github.com/missive-zone/missive/services/service"
)

const (
	minBatchGas = 1_000_000
	// maxBatchGas is the default gas of a whole block.
	maxBatchGas = 1_000_000_000
)

// Config is the executor's configuration file.
type Config struct {
	service.Config
	KeyFile      string        `toml:"key_file" path:"true" comment:"The executor's key, which pays for transactions, value and drops. Fund it on every chain."`
	PollInterval time.Duration `toml:"poll_interval" comment:"How often to ask a quiet chain for new packets."`
	MaxRetryWait time.Duration `toml:"max_retry_wait" comment:"The wait before a failed delivery is tried again starts at half a second and doubles up to this."`
	MaxGas       uint64        `toml:"max_gas" comment:"The most gas that the options of one transaction's packets may ask for. The executor lowers a price of its own that offers more."`
	Chains       []Chain       `toml:"chain" comment:"One table for each chain, two at least. Every pair is served in both directions."`
}

// Node says where a chain is.
type Node = worker.ChainConfig

// Chain is one chain's node and token.
type Chain struct {
	Node
	Denom string `toml:"denom" comment:"The token in which value and drops are paid on this chain. With none, packets that ask for them are not delivered."`
}

// DefaultConfig returns the defaults, which name no chain.
func DefaultConfig() Config {
	return Config{Config: service.DefaultConfig("127.0.0.1:7361"), PollInterval: worker.DefaultPollInterval, MaxRetryWait: time.Minute, MaxGas: 50_000_000}
}

func (c Config) settings() worker.Settings {
	settings := worker.Settings{Name: "executor", KeyFile: c.KeyFile, PollInterval: c.PollInterval}
	for _, chain := range c.Chains {
		settings.Chains = append(settings.Chains, chain.Node)
	}
	return settings
}

// Validate checks the configuration without contacting any chain.
func (c Config) Validate() error {
	switch {
	case c.MaxRetryWait < time.Second:
		return fmt.Errorf("max_retry_wait is %s; it must be at least 1s", c.MaxRetryWait)
	case c.MaxGas < minBatchGas || c.MaxGas > maxBatchGas:
		return fmt.Errorf("max_gas is %d; it must be %d to %d", c.MaxGas, minBatchGas, maxBatchGas)
	}
	for i, chain := range c.Chains {
		if chain.Denom != "" && sdk.ValidateDenom(chain.Denom) != nil {
			return fmt.Errorf("chain %d (%s): denom %q is no denomination", i+1, chain.ID, chain.Denom)
		}
	}
	return c.settings().Validate()
}
