package relayer

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	"github.com/cosmos/cosmos-sdk/types/bech32"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/services/service"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

const (
	// minBatchBytes leaves room for the entries of any batch of receipts.
	minBatchBytes = 1 << 10
	// maxBatchBytes leaves room in a transaction for its proof and headers.
	maxBatchBytes = 600_000
	minBatchGas   = 1_000_000
	maxInFlight   = 16
)

// Config is the relayer's configuration file.
type Config struct {
	service.Config
	KeyFile      string        `toml:"key_file" path:"true" comment:"The key that pays for transactions. 'missived keyfile new' makes one; fund it on every chain."`
	RefreshAfter time.Duration `toml:"refresh_after" comment:"Update a client once its latest header is this old. A third of the client's trusting period applies if that is shorter, or if this is 0."`
	Batch        Batch         `toml:"batch" comment:"Bounds on one transaction."`
	Chains       []Chain       `toml:"chain" comment:"One table for each chain, two at least."`
	Paths        []Path        `toml:"path" comment:"The pairs of chains to serve. With none, every connection between the chains above is served, new ones included."`
}

// Batch bounds the relayer's transactions. A single packet is sent even if it passes a bound.
type Batch struct {
	MaxEntries  int    `toml:"max_entries" comment:"The most packets, receipts or timeouts in one transaction, up to 1000."`
	MaxBytes    int    `toml:"max_bytes" comment:"The most bytes of packets in one transaction, up to 600000."`
	MaxGas      uint64 `toml:"max_gas" comment:"The highest gas limit of one transaction."`
	MaxInFlight int    `toml:"max_in_flight" comment:"How many transactions of one kind may await a block, in each direction, up to 16."`
}

// Chain is one chain's node and account.
type Chain struct {
	ID          string   `toml:"id" chain:"true"`
	RPC         string   `toml:"rpc" chain:"true"`
	GRPC        string   `toml:"grpc" chain:"true"`
	GasPrice    string   `toml:"gas_price" chain:"true"`
	MaxGasPrice string   `toml:"max_gas_price" chain:"true"`
	KeyFile     string   `toml:"key_file" path:"true" comment:"A key for this chain alone, in place of the one above."`
	FeeGranter  string   `toml:"fee_granter" comment:"An account whose fee grant pays for the relayer's transactions on this chain."`
	Witnesses   []string `toml:"witnesses" comment:"RPC URLs of other nodes of this chain, whose headers are compared too in the search for forks."`
}

// Path is a pair of chains, served in both directions.
type Path struct {
	A string `toml:"a" comment:"One chain's id."`
	B string `toml:"b" comment:"The other's."`
}

// DefaultConfig returns the defaults, which name no chain.
func DefaultConfig() Config {
	return Config{
		Config:       service.DefaultConfig("127.0.0.1:7310"),
		RefreshAfter: 24 * time.Hour,
		Batch:        Batch{MaxEntries: queuetypes.MaxBatch, MaxBytes: 500_000, MaxGas: 200_000_000, MaxInFlight: 8},
	}
}

// Validate checks the configuration without contacting any chain.
func (c Config) Validate() error {
	switch b := c.Batch; {
	case b.MaxEntries < 1 || b.MaxEntries > queuetypes.MaxBatch:
		return fmt.Errorf("batch.max_entries is %d; it must be 1 to %d", b.MaxEntries, queuetypes.MaxBatch)
	case b.MaxBytes < minBatchBytes || b.MaxBytes > maxBatchBytes:
		return fmt.Errorf("batch.max_bytes is %d; it must be %d to %d", b.MaxBytes, minBatchBytes, maxBatchBytes)
	case b.MaxGas < minBatchGas:
		return fmt.Errorf("batch.max_gas is %d; it must be at least %d", b.MaxGas, minBatchGas)
	case b.MaxInFlight < 1 || b.MaxInFlight > maxInFlight:
		return fmt.Errorf("batch.max_in_flight is %d; it must be 1 to %d", b.MaxInFlight, maxInFlight)
	case c.RefreshAfter < 0:
		return errors.New("refresh_after must not be negative")
	case len(c.Chains) < 2:
		return fmt.Errorf("the relayer needs two [[chain]] tables at least and has %d; `missived relayer config` prints a file to start from", len(c.Chains))
	}
	ids := c.chainIDs()
	for i, ch := range c.Chains {
		if err := ch.validate(c.KeyFile); err != nil {
			return fmt.Errorf("chain %d (%s): %w", i+1, ch.ID, err)
		}
		if slices.Index(ids, ch.ID) != i {
			return fmt.Errorf("chain %q is listed twice", ch.ID)
		}
	}
	for i, path := range c.Paths {
		for _, id := range []string{path.A, path.B} {
			if _, err := c.chain(id); err != nil {
				return fmt.Errorf("path %d: %w", i+1, err)
			}
		}
		if path.A == path.B {
			return fmt.Errorf("path %d joins %q to itself", i+1, path.A)
		}
	}
	return nil
}

func (ch Chain) validate(sharedKeyFile string) error {
	switch {
	case ch.ID == "":
		return errors.New("id is missing")
	case ch.RPC == "":
		return errors.New("rpc is missing")
	case cmp.Or(ch.KeyFile, sharedKeyFile) == "":
		return errors.New("key_file is set neither here nor at the top of the file")
	}
	errs := []error{queuetypes.ValidateChainID(ch.ID), chain.SettingsOf(ch).Validate()}
	if _, _, err := bech32.DecodeAndConvert(ch.FeeGranter); err != nil && ch.FeeGranter != "" {
		errs = append(errs, fmt.Errorf("fee_granter %.100q is not an address", ch.FeeGranter))
	}
	for _, witness := range ch.Witnesses {
		errs = append(errs, chain.Config{RPC: witness}.Validate())
	}
	return cmp.Or(errs...)
}

func (c Config) chainIDs() []string {
	ids := make([]string, len(c.Chains))
	for i, ch := range c.Chains {
		ids[i] = ch.ID
	}
	return ids
}

func (c Config) chain(id string) (Chain, error) {
	i := slices.Index(c.chainIDs(), id)
	if i < 0 {
		return Chain{}, fmt.Errorf("no [[chain]] has the id %q; %s", id, service.Suggest(id, c.chainIDs()))
	}
	return c.Chains[i], nil
}

// serves reports whether the relayer works between two of its chains.
func (c Config) serves(a, b string) bool {
	return a != b && (len(c.Paths) == 0 || slices.Contains(c.Paths, Path{a, b}) || slices.Contains(c.Paths, Path{b, a}))
}

// Open returns the signer for one of the configured chains, without contacting
// it. The caller closes the signer's client.
func (c Config) Open(chainID string) (*chain.Signer, error) {
	ch, err := c.chain(chainID)
	if err != nil {
		return nil, err
	}
	secret, err := service.ReadKey(cmp.Or(ch.KeyFile, c.KeyFile))
	if err != nil {
		return nil, err
	}
	client, err := chain.SettingsOf(ch).Open()
	if err != nil {
		return nil, err
	}
	return client.NewGrantedSigner(&secp256k1.PrivKey{Key: secret}, ch.FeeGranter), nil
}
