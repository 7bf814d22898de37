// Package wallets checks the signatures of smart contract wallets (ERC-1271,
// ERC-6492) on their EVM chains. Consensus cannot, so nodes attest to them: an
// Attester is one node's part, and a Collector gathers a majority.
//
// A signature is called invalid only when its wallet has been asked and has not
// accepted it. The XMTP SDK takes that for final, and would drop a commit over it.
package wallets

import (
	"fmt"
	"net/url"
	"strconv"
	"strings"
)

const (
	maxRPCs                = 256
	defaultChecksPerSecond = 50
	maxChecksPerSecond     = 100_000
)

// Config says which EVM chains a node or gateway can ask.
type Config struct {
	RPCs            []string `toml:"rpcs" comment:"An HTTP JSON-RPC for each EVM chain, such as '8453=https://base.example/KEY'. Further ones for a chain are tried in order."`
	ChecksPerSecond int      `toml:"checks_per_second" comment:"Signatures that it checks there for all callers together, who may save up ten seconds' worth. 0 means 50."`
}

// Validate names the first setting that cannot work.
func (c Config) Validate() error {
	if c.ChecksPerSecond < 0 || c.ChecksPerSecond > maxChecksPerSecond {
		return fmt.Errorf("wallets.checks_per_second must be from 0 to %d, not %d", maxChecksPerSecond, c.ChecksPerSecond)
	}
	_, err := c.endpoints()
	return err
}

// endpoints repeats no entry in an error, as a provider's key is part of its URL.
func (c Config) endpoints() (map[uint64][]*endpoint, error) {
	if len(c.RPCs) > maxRPCs {
		return nil, fmt.Errorf("wallets.rpcs has %d entries, and the limit is %d", len(c.RPCs), maxRPCs)
	}
	chains := map[uint64][]*endpoint{}
	for i, entry := range c.RPCs {
		chain, address, _ := strings.Cut(entry, "=")
		id, err := strconv.ParseUint(strings.TrimSpace(chain), 10, 64)
		if err != nil || id == 0 {
			return nil, fmt.Errorf("wallets.rpcs[%d] must begin with a chain id and =, as in 8453=https://base.example", i+1)
		}
		u, err := url.Parse(strings.TrimSpace(address))
		if err != nil || u.Hostname() == "" || (u.Scheme != "http" && u.Scheme != "https") {
			return nil, fmt.Errorf("wallets.rpcs[%d] needs an http or https URL for chain %d", i+1, id)
		}
		chains[id] = append(chains[id], &endpoint{url: u, chainID: id, entry: i + 1})
	}
	return chains, nil
}
