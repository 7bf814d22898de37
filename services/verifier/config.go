package verifier

import (
	"errors"
	"fmt"
	"time"

	"github.com/missive-zone/missive/client/light"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/services/internal/worker"
	"github.com/missive-zone/missive/services/service"
	"github.com/missive-zone/missive/x/endpoint/types"
)

// Config is the verifier's configuration file.
type Config struct {
	service.Config
	KeyFile      string        `toml:"key_file" path:"true" comment:"The DVN's key, which also pays for transactions. Fund it on every chain."`
	DataDir      string        `toml:"data_dir" path:"true" comment:"Where the latest verified header of each chain is kept."`
	PollInterval time.Duration `toml:"poll_interval" comment:"How often to ask a quiet chain for new packets."`
	DVN          string        `toml:"dvn" comment:"The DVN's address, if it has changed its key to key_file with 'tx endpoint set-key'."`
	Multisig     Multisig      `toml:"multisig" comment:"Set this to attest as a multisig DVN, of which key_file is then an admin."`
	Chains       []Chain       `toml:"chain" comment:"One table for each chain, two at least. Every pair is served in both directions."`
}

// Multisig is a DVN whose committee's keys the verifier holds.
type Multisig struct {
	Address  string   `toml:"address" comment:"The multisig DVN."`
	KeyFiles []string `toml:"key_files" path:"true" comment:"The keys of at least a quorum of its members."`
}

// Node says where a chain is.
type Node = worker.ChainConfig

// Chain is one chain's node, and the header from which its light client starts.
type Chain struct {
	Node
	TrustedHeight  int64         `toml:"trusted_height" comment:"The height of a recent header that you have checked."`
	TrustedHash    string        `toml:"trusted_hash" comment:"That header's hash, in hex. Take it from somewhere other than the node above."`
	TrustingPeriod time.Duration `toml:"trusting_period" comment:"How long a header vouches for later ones. It must be below the chain's unbonding period."`
	Witnesses      []string      `toml:"witnesses" comment:"RPC URLs of other nodes of this chain, which must agree with every header used."`
}

// SetDefaults suits a chain with the default unbonding period.
func (c *Chain) SetDefaults() { c.TrustingPeriod = light.DefaultTrustingPeriod }

// DefaultConfig returns the defaults, which name no chain.
func DefaultConfig() Config {
	return Config{Config: service.DefaultConfig("127.0.0.1:7360"), DataDir: "verifier-data", PollInterval: worker.DefaultPollInterval}
}

func (c Config) settings() worker.Settings {
	settings := worker.Settings{Name: "verifier", KeyFile: c.KeyFile, PollInterval: c.PollInterval}
	for _, chain := range c.Chains {
		settings.Chains = append(settings.Chains, chain.Node)
	}
	return settings
}

// Validate checks the configuration without contacting any chain.
func (c Config) Validate() error {
	if err := c.settings().Validate(); err != nil {
		return err
	}
	if c.DataDir == "" {
		return errors.New("data_dir is not set")
	}
	if (c.Multisig.Address == "") != (len(c.Multisig.KeyFiles) == 0) {
		return errors.New("multisig.address and multisig.key_files go together")
	}
	if _, err := types.ParseOptionalAddress(c.Multisig.Address); err != nil {
		return fmt.Errorf("multisig.address: %w", err)
	}
	if _, err := types.ParseOptionalAddress(c.DVN); err != nil {
		return fmt.Errorf("dvn: %w", err)
	}
	if c.DVN != "" && c.Multisig.Address != "" {
		return errors.New("set dvn or multisig.address, not both")
	}
	for i, chain := range c.Chains {
		if _, err := packet.ParseHash(chain.TrustedHash); err != nil || chain.TrustedHeight < 1 {
			return fmt.Errorf("chain %d (%s): trusted_height and trusted_hash must name a header, the hash with 64 hex digits", i+1, chain.ID)
		}
		if chain.TrustingPeriod <= 0 {
			return fmt.Errorf("chain %d (%s): trusting_period must be above zero", i+1, chain.ID)
		}
	}
	return nil
}
