// Package worker is what the verifier and the executor share: their chains,
// and a loop for each pair of them that learns from state alone which packets
// are still open. It keeps nothing on disk, so a restart loses nothing.
package worker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/service"
	"github.com/missive-zone/missive/x/endpoint/types"
)

// DefaultPollInterval is how long a quiet route waits between looks at its source.
const DefaultPollInterval = time.Second

// ChainConfig is what every worker needs to know of a chain.
type ChainConfig struct {
	ID          string `toml:"id" chain:"true"`
	EID         uint32 `toml:"eid" comment:"The chain's endpoint id, which 'missived query endpoint info' shows."`
	RPC         string `toml:"rpc" chain:"true"`
	GRPC        string `toml:"grpc" chain:"true"`
	GasPrice    string `toml:"gas_price" chain:"true"`
	MaxGasPrice string `toml:"max_gas_price" chain:"true"`
}

// Settings are the parts of a worker's configuration that this package uses.
type Settings struct {
	// Name is the command, and the subsystem of the metrics.
	Name         string
	KeyFile      string
	PollInterval time.Duration
	Chains       []ChainConfig
}

// Validate checks the settings without contacting any chain.
func (s Settings) Validate() error {
	switch {
	case len(s.Chains) < 2:
		return fmt.Errorf("the %s needs two [[chain]] tables at least and has %d; `missived %[1]s config` prints a file to start from", s.Name, len(s.Chains))
	case s.KeyFile == "":
		return errors.New("key_file is not set; `missived keyfile new` makes one")
	case s.PollInterval < minWait || s.PollInterval > time.Hour:
		return fmt.Errorf("poll_interval is %s; it must be from %s to 1h", s.PollInterval, minWait)
	}
	for i, c := range s.Chains {
		err := chain.SettingsOf(c).Validate()
		if c.ID == "" || c.EID == 0 {
			err = errors.New("id and eid must both be set")
		}
		for _, earlier := range s.Chains[:i] {
			if earlier.ID == c.ID || earlier.EID == c.EID {
				err = cmp.Or(err, fmt.Errorf("it has the id or the eid of %s", earlier.ID))
			}
		}
		if err != nil {
			return fmt.Errorf("chain %d (%s): %w", i+1, c.ID, err)
		}
	}
	return nil
}

// Chain is a connection to one endpoint.
type Chain struct {
	*chain.Client
	// EID comes from the configuration. If a chain could state its own, it could pass for another.
	EID    uint32
	Signer *chain.Signer
	Query  types.QueryClient
	// Denoms are tokens that the worker needs here, beyond those of gas and of its prices. Set them before Run.
	Denoms []string

	mu   sync.Mutex
	paid sdk.Coins
	// coins are the metrics of the last reading.
	coins []prometheus.Metric

	checked atomic.Bool
	// unable is the outcome of the last call to able.
	unable task.Condition
}

// check makes sure, once, that the node serves the configured chain and endpoint.
func (c *Chain) check(ctx context.Context) error {
	if c.checked.Load() {
		return nil
	}
	if err := c.Ping(ctx); err != nil {
		return err
	}
	info, err := c.Query.Info(ctx, &types.QueryInfoRequest{})
	if err != nil {
		return err
	}
	if info.Eid != c.EID {
		return fmt.Errorf("%w: %s has endpoint id %d, and the configuration says %d", chain.ErrWrongChain, c.ChainID(), info.Eid, c.EID)
	}
	c.checked.Store(true)
	return nil
}

// Worker is one account's connections to its chains.
type Worker struct {
	// Address is the account, the same on every chain.
	Address string
	// Chains is in the order of the settings.
	Chains []*Chain

	settings Settings
}

// Open reads the key and prepares the connections. It contacts no chain, so a
// worker can start while one is down.
func Open(settings Settings) (*Worker, error) {
	secret, err := service.ReadKey(settings.KeyFile)
	if err != nil {
		return nil, err
	}
	key := &secp256k1.PrivKey{Key: secret}
	w := &Worker{Address: chain.Address(key), settings: settings}
	for _, cfg := range settings.Chains {
		client, err := chain.SettingsOf(cfg).Open()
		if err != nil {
			return nil, errors.Join(err, w.Close())
		}
		w.Chains = append(w.Chains, &Chain{Client: client, EID: cfg.EID, Signer: client.NewSigner(key), Query: types.NewQueryClient(client)})
	}
	return w, nil
}

// Close closes the connections.
func (w *Worker) Close() error {
	var errs []error
	for _, c := range w.Chains {
		errs = append(errs, c.Close())
	}
	return errors.Join(errs...)
}
