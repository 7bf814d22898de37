package dashboard

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"time"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/internal/health"
	"github.com/missive-zone/missive/services/service"
	payertypes "github.com/missive-zone/missive/x/payer/types"
)

// Config is the dashboard's configuration.
type Config struct {
	service.Config
	Listen string  `toml:"listen" comment:"The address of the web page."`
	CAFile string  `toml:"ca_file" path:"true" comment:"Authorities to trust for broadcast nodes, besides the system's."`
	Chains []Chain `toml:"chain" comment:"One table for each chain to watch. Broadcast nodes are found in their registries."`

	StalledAfter time.Duration `toml:"stalled_after" comment:"How long a chain may make no block, and a queue may stand still. 0 means 30s, as for the doctor and the alert rules."`
	Services     []Service     `toml:"service" comment:"One table for each relayer, gateway or other service to watch."`
}

// Service says where one service tells whether it is ready.
type Service struct {
	Name  string `toml:"name" comment:"What the page calls it."`
	Admin string `toml:"admin" comment:"The URL of its admin_listen, such as http://127.0.0.1:7310."`
	Payer string `toml:"payer" comment:"For a gateway: its 0x address, whose deposit is then watched."`
}

// maxServices is the most that can be watched.
const maxServices = 200

func (s Service) validate() error {
	if s.Name == "" {
		return errors.New("name is missing")
	}
	if u, err := url.Parse(s.Admin); err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil || u.RawQuery != "" {
		return errors.New("admin must be a URL with no password or query, such as http://127.0.0.1:7310")
	}
	if _, err := payertypes.ParsePayer(s.Payer); s.Payer != "" && err != nil {
		return fmt.Errorf("payer: %w", err)
	}
	return nil
}

// Chain says where one chain's node is.
type Chain struct {
	ID   string `toml:"id" chain:"true"`
	RPC  string `toml:"rpc" chain:"true"`
	GRPC string `toml:"grpc" chain:"true"`
}

// DefaultConfig returns the defaults, which name no chain.
func DefaultConfig() Config {
	return Config{Config: service.DefaultConfig("127.0.0.1:7381"), Listen: "127.0.0.1:7380", StalledAfter: health.StalledAfter}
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
	if c.StalledAfter < 0 {
		return errors.New("stalled_after cannot be negative")
	}
	if len(c.Services) > maxServices {
		return fmt.Errorf("there are %d [[service]] tables, and the limit is %d", len(c.Services), maxServices)
	}
	for i, watched := range c.Services {
		if err := watched.validate(); err != nil {
			return fmt.Errorf("service[%d].%w", i+1, err)
		}
		if slices.ContainsFunc(c.Services[:i], func(other Service) bool { return other.Name == watched.Name }) {
			return fmt.Errorf("two services have the name %q", watched.Name)
		}
	}
	return nil
}
