package networks

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/services/service"
)

// formatVersion is the version of localnet.json and of the files under state/.
const formatVersion = 1

// Info is the content of localnet.json: how to reach a running network.
type Info struct {
	Version   int                    `json:"version"`
	Dir       string                 `json:"dir"`
	BasePort  int                    `json:"base_port"`
	Chains    map[string]ChainInfo   `json:"chains"`
	Accounts  map[string]AccountInfo `json:"accounts"`
	Nodes     []NodeInfo             `json:"nodes"`
	Gateway   string                 `json:"gateway,omitempty"`
	Dashboard string                 `json:"dashboard,omitempty"`
	// GatewayTLS is the gateway's https URL, and CAFile the authority to trust for it. See Options.TLS.
	GatewayTLS string `json:"gateway_tls,omitempty"`
	CAFile     string `json:"ca_file,omitempty"`
	// Admin holds the URL under which each service has /metrics, /healthz and /readyz.
	Admin map[string]string `json:"admin"`
	// Processes holds the id of each running process.
	Processes map[string]int `json:"processes"`
}

// ChainInfo describes a chain. Its addresses and home are its first validator's.
type ChainInfo struct {
	ValidatorInfo
	ID         string          `json:"id"`
	Denom      string          `json:"denom"`
	GasPrice   string          `json:"gas_price"`
	Validators []ValidatorInfo `json:"validators"`
}

// ValidatorInfo says how to reach one validator.
type ValidatorInfo struct {
	RPC     string `json:"rpc"`
	REST    string `json:"rest"`
	GRPC    string `json:"grpc"`
	Metrics string `json:"metrics"`
	// Peer is the validator as persistent_peers names it: id@host:port.
	Peer string `json:"peer"`
	Home string `json:"home"`
}

// AccountInfo describes a funded account.
type AccountInfo struct {
	Address  string `json:"address"`
	Mnemonic string `json:"mnemonic"`
}

// NodeInfo describes a broadcast node.
type NodeInfo struct {
	ID  uint32 `json:"id"`
	URL string `json:"url"`
}

func infoFile(dir string) string { return filepath.Join(dir, "localnet.json") }

// ReadInfo describes the network that runs in dir.
func ReadInfo(dir string) (*Info, error) {
	var info Info
	err := readJSON(infoFile(dir), &info)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, notRunning(dir)
	}
	return &info, err
}

func notRunning(dir string) error {
	return fmt.Errorf("no network is ready in %s; start one with `missived localnet start --dir %s`", dir, shellWord(dir))
}

// readJSON reads one of the launcher's own files, unless a newer one wrote it.
func readJSON(path string, into any) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	var header struct{ Version int }
	if json.Unmarshal(data, &header) == nil && header.Version > formatVersion {
		return fmt.Errorf("%s has version %d, newer than this missived reads (%d); upgrade missived", path, header.Version, formatVersion)
	}
	if err := json.Unmarshal(data, into); err != nil {
		return fmt.Errorf("%s is damaged: %w", path, err)
	}
	return nil
}

func writeJSON(path string, value any) error {
	data, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	return service.WriteFile(path, append(data, '\n'), 0o600)
}

// Chain returns the chain with the given id, or an error that lists the others.
func (info *Info) Chain(id string) (ChainInfo, error) {
	c, ok := info.Chains[id]
	if !ok {
		return c, fmt.Errorf("the network has no chain %q; %s", id, service.Suggest(id, slices.Sorted(maps.Keys(info.Chains))))
	}
	return c, nil
}

// KeyFile returns the key file of an account: a user's, or a service's.
func (info *Info) KeyFile(name string) string { return keyFile(info.Dir, name) }

// Key returns the key of an account: a user's, or a service's.
func (info *Info) Key(name string) (*secp256k1.PrivKey, error) {
	key, err := service.ReadKey(info.KeyFile(name))
	if err != nil {
		return nil, err
	}
	return &secp256k1.PrivKey{Key: key}, nil
}

// ConfigFile returns the configuration file of the named service.
func (info *Info) ConfigFile(name string) string {
	return filepath.Join(info.Dir, "services", name, "config.toml")
}

// LogFile returns the file that holds the output of the named process.
func (info *Info) LogFile(name string) string { return logFile(info.Dir, name) }

// Config returns the settings of a client of the chain.
func (c ChainInfo) Config() chain.Config {
	return chain.Config{ChainID: c.ID, RPC: c.RPC, GRPC: c.GRPC, GasPrice: c.GasPrice}
}

// Session holds a client for each chain of a network, and shares one signer
// among the users of a key. It is safe for concurrent use.
type Session struct {
	info    *Info
	clients map[string]*chain.Client

	mu      sync.Mutex
	signers map[[2]string]*chain.Signer // by chain id and address
}

// Connect returns a session with the network. It contacts no chain yet.
func (info *Info) Connect() (*Session, error) {
	s := &Session{info: info, clients: map[string]*chain.Client{}, signers: map[[2]string]*chain.Signer{}}
	for id, c := range info.Chains {
		client, err := chain.New(c.Config())
		if err != nil {
			return nil, errors.Join(err, s.Close())
		}
		s.clients[id] = client
	}
	return s, nil
}

// Client returns the connection to a chain.
func (s *Session) Client(chainID string) (*chain.Client, error) {
	_, err := s.info.Chain(chainID)
	return s.clients[chainID], err
}

// Signer returns the signer of the named account on a chain.
func (s *Session) Signer(chainID, account string) (*chain.Signer, error) {
	client, err := s.Client(chainID)
	if err != nil {
		return nil, err
	}
	key, err := s.info.Key(account)
	if err != nil {
		return nil, err
	}
	return s.signer(client, key), nil
}

func (s *Session) signer(client *chain.Client, key chain.Key) *chain.Signer {
	s.mu.Lock()
	defer s.mu.Unlock()
	id := [2]string{client.ChainID(), chain.Address(key)}
	if s.signers[id] == nil {
		s.signers[id] = client.NewSigner(key)
	}
	return s.signers[id]
}

// Ping checks that every chain answers.
func (s *Session) Ping(ctx context.Context) error {
	for _, id := range slices.Sorted(maps.Keys(s.clients)) {
		if err := s.clients[id].Ping(ctx); err != nil {
			return err
		}
	}
	return nil
}

// Close closes the session's clients.
func (s *Session) Close() error {
	var errs []error
	for _, client := range s.clients {
		errs = append(errs, client.Close())
	}
	return errors.Join(errs...)
}
