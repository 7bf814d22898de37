package dashboard

import (
	"errors"
	"fmt"
	"slices"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/services/service"
)

// Config is the dashboard's configuration.
type Config struct {
	service.Config
	Listen string  `toml:"listen" comment:"The address of the web page."`
	CAFile string  `toml:"ca_file" path:"true" comment:"Authorities to trust for broadcast nodes, besides the system's."`
	Chains []Chain `toml:"chain" comment:"One table for each chain to watch. Broadcast nodes are found in their registries."`
}

// Chain says where one chain's node is.
type Chain struct {
	ID   string `toml:"id" chain:"true"`
	RPC  string `toml:"rpc" chain:"true"`
	GRPC string `toml:"grpc" chain:"true"`
}

// DefaultConfig returns the defaults, which name no chain.
func DefaultConfig() Config {
	return Config{Config: service.DefaultConfig("127.0.0.1:7381"), Listen: "127.0.0.1:7380"}
}

// Validate checks the configuration without contacting any chain.
func (c Config) Validate() error {
	if len(c.Chains) == 0 {
		return errors.New("there is no [[chain]] to watch; `missived dashboard config` prints a file to pass to --config")
	}
	for i, watched := range c.Chains {
		if watched.ID == "" {
			return fmt.Errorf("chain[%d].id is missing", i+1)
		}
		if slices.ContainsFunc(c.Chains[:i], func(other Chain) bool { return other.ID == watched.ID }) {
			return fmt.Errorf("two chains have the id %q", watched.ID)
		}
		if err := chain.SettingsOf(watched).Validate(); err != nil {
			return fmt.Errorf("chain[%d]: %w", i+1, err)
		}
	}
	return nil
}
